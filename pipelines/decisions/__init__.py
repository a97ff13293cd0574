"""What people have decided about the data: the rows of `overrides/`, and their effects."""
