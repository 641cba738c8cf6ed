"""Sockets, packet formats and rate limits."""
