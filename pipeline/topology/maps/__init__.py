"""Readers of the maps that other tools write. Each gives a networkx multigraph."""
