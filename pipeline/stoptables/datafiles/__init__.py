"""Users' tables of numbers, read from files. Knows nothing of stopping."""
