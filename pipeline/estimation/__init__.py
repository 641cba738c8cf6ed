"""Estimators of each link's delay, jitter and loss, on arrays alone."""
