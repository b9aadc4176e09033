"""Copies of a snapshot for use elsewhere."""
