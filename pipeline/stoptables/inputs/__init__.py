"""What users hand in, read into the model: data files and grid files."""
