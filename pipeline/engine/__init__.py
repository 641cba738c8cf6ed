"""Batches in; snapshots, alerts and saved state out. It never knows where a batch came from."""
