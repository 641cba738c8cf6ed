"""Logs and pipes, for `sak replay`."""
