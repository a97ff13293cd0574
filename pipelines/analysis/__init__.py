"""Analyses of published tables, shared by the command line, `pft.stats` and the report.

Nothing here may import `schemas`: an analyst's own module of that name would hide ours.
"""
