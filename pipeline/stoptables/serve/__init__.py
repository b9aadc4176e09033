"""DuckDB over the store. Never imports the solver or numba."""
