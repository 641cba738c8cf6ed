"""Logs whose columns have names: CSV, Parquet and JSON Lines."""
