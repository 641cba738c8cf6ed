"""Which way is slow or lossy."""
