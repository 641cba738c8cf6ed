"""Readers of recorded and live logs. `logs.py` is the way in."""
