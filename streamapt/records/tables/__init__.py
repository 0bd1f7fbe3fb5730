"""Delimited text, Parquet and Excel to records."""
