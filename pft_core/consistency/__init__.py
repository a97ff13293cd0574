"""Checks that compare a person with themselves, and a centre with the others.

They work on the logarithm of a measure, so that a change is a factor, whatever the lung's size.
"""
