"""From grids to a published snapshot: plan, solve, store."""
