"""From bytes to recordings and reported values. `dispatch.py` is the way in."""
