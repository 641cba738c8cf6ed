"""Synthetic probes, for trying the pipeline out and for measuring it."""
