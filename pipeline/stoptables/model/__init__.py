"""What is asked: problems, horizons, offers and limits. No I/O and no compiler."""
