"""What travels between the parts: measurements, topologies, snapshots and alerts."""
