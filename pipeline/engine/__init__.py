"""Applies batches in order, and saves and restores. It never knows where a batch came from."""
