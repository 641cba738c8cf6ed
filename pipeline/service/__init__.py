"""The long-running consumer, and the transports that it runs over."""
