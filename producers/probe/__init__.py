"""`sak probe`: measures round trips to its peers, finds their routes, and answers their probes."""
