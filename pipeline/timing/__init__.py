"""The clock of a network, late samples, and the rhythm of each route."""
