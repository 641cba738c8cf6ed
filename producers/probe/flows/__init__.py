"""Each flow's probes and traces, on time."""
