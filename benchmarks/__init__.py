"""Measurements of accuracy, detection and speed; the docs hold their results."""
