"""Snapshots and alerts as people and other programs see them."""
