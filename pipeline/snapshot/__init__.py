"""From a frozen state to the figures that are published."""
