"""Typed settings of a study, with overrides for each centre."""
