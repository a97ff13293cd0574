"""Reads a grid by its layout, column by column. It never guesses."""
