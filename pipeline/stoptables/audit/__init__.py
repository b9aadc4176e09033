"""Whether to trust a dataset: its bytes, its keys, and its policies solved and played again."""
