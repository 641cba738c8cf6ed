"""Compiled readers for lines that share a layout. They agree with the careful ones, or decline."""
