"""Proposes a layout for a grid, and says what it is unsure of. All guessing is here."""
