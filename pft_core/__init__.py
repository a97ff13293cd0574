"""Lung-function methods on plain arrays: no files, no pipeline, usable in a notebook."""
