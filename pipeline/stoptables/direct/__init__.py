"""Single questions, answered without tables."""
