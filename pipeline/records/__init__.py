"""What travels between the parts: measurements, snapshots and alerts."""
