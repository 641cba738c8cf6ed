"""Talking to Kafka. Nothing here knows about estimation, so producers can use it too."""
