"""The records that the prober writes."""
