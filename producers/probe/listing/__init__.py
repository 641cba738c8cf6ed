"""The list of peers, and what it means for this host."""
