"""Asking one peer, and judging its silence."""
