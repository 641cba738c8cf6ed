"""Notices trouble on routes, and finds the fewest places that explain it."""
