"""Finds and reads files, says whose they are, and validates them."""
