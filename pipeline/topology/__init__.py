"""The network as the operator describes it: named paths, graphs, and routes over them."""
