"""A bank of faults and harmless quirks, added to real and simulated recordings.

It shares no code with the rules or with the product's simulators. It only hands them signals.
"""
