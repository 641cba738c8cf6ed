"""Helpers for development; not part of the product."""
