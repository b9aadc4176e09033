"""Schemas, Parquet files and snapshots. Knows no mathematics."""
