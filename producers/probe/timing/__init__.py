"""Timing the routers on the way to peers that run no prober."""
