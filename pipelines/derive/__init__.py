"""What follows from the methods' rows: merged values, z-scores, responses and changes."""
