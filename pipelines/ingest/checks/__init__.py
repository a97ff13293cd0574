"""Checks ranges, units, duplicates and trials."""
