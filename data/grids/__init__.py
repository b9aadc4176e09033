"""The shipped grids."""
