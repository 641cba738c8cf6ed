"""Readers of recorded and live logs, one module for each format."""
