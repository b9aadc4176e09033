"""Exactly optimal policies for secretary problems, as Parquet tables served by DuckDB."""
