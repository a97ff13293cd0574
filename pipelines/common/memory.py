"""Gives freed memory back to the system."""

import ctypes
import sys

import pyarrow as pa


def release_unused() -> None:
    """Arrow, NumPy and DuckDB each keep what they have freed, so their peaks would add up."""
    pa.default_memory_pool().release_unused()
    # Only glibc has it.
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
