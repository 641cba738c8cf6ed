"""What the network is made of: devices, ports, links, and the routes over them."""
