"""Readers of what monitoring systems keep: series of named numbers with labels."""
