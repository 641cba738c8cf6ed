"""Warnings about input that is valid, but probably does not mean what it says."""
