"""Parquet files, manifests and snapshots. Knows no mathematics."""
