"""The guards on rounding. They make the mathematics one folder up hold in doubles, and add none of their own."""
