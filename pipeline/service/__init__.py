"""The long-running consumer and its transports, and what serves and forwards its output."""
