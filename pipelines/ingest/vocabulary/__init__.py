"""The words that labels, cells and file names may hold, and what they mean."""
