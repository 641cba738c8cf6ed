"""Finding a route, and noticing that it has changed."""
