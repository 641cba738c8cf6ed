"""Carries records to Kafka or to `sak serve` exactly once, through outages and restarts."""
