"""From bytes to grids of cells. Device formats go straight to recordings."""
