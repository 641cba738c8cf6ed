"""What carries records to the loop, and keeps what it commits."""
