"""The sparse system y = Ax: storing it, what it determines, and solving it."""
