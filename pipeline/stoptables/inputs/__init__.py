"""What users ask for, read into the model: grids, definitions and a single call's arguments."""
