"""Carries live input to Kafka exactly once, through outages and restarts."""
