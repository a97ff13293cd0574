"""The `results/` folder: published runs, frozen runs and the cache."""
