"""A routed network in Linux namespaces, and the lab that tests `sak` on it."""
