"""The views, macros and ready queries."""
