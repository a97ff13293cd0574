"""The stages of a run, as plain functions. `pipelines.run` puts them in order."""
