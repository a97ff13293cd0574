"""Types that every method shares."""

from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

__all__ = ["Sex", "UnmeasurableError"]

Floats = NDArray[np.float64]


class Sex(StrEnum):
    """Sex as reference equations use it. Never a number: every source codes it differently."""

    MALE = "male"
    FEMALE = "female"


class UnmeasurableError(ValueError):
    """The signal cannot yield a result. `code` is stable; the message names the cause."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message
