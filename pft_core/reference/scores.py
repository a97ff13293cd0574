"""The result of any reference equation, and the guards that all of them share."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pft_core.common import Floats, Sex

Z_LIMIT = 1.645
HEIGHT_CM = (40.0, 250.0)
Objects = NDArray[np.object_]


class Ethnicity(StrEnum):
    """The groups of GLI-2012, in the order of its codes 1 to 5."""

    CAUCASIAN = "caucasian"
    AFRICAN_AMERICAN = "african_american"
    NORTH_EAST_ASIAN = "north_east_asian"
    SOUTH_EAST_ASIAN = "south_east_asian"
    OTHER = "other"


@dataclass(frozen=True)
class Scores:
    """One entry for each subject. Where `z` is NaN, `reason` says why.

    `caution` is given by an equation that covers only one ancestry. It says where a prediction is
    for someone who is not, or not known to be, of that ancestry.
    """

    predicted: Floats
    lln: Floats
    uln: Floats
    z: Floats
    percent_predicted: Floats
    reason: Objects
    caution: Objects | None = None


def positions(values: Any, words: type[StrEnum]) -> NDArray[np.int64]:
    """Each word's position in its enum, or -1."""
    import pandas as pd

    given = values if isinstance(values, pd.Series) else np.asarray(values, dtype=object).ravel()
    codes, distinct = pd.factorize(given)
    known = {word.value: position for position, word in enumerate(words)}
    return np.array([*(known.get(word, -1) for word in distinct), -1], dtype=np.int64)[codes]


class Inputs:
    """Checks an equation's inputs, and keeps for each subject what is wrong with them."""

    def __init__(self, value: Any) -> None:
        self.value = np.atleast_1d(np.asarray(value, dtype=float))
        self.usable = np.ones(len(self.value), dtype=bool)
        self._reason = np.full(len(self.value), None, dtype=object)

    def refuse(self, rows: NDArray[np.bool_], reason: str) -> None:
        if not rows.any():
            return
        again = rows & ~self.usable
        self._reason[again] += f"; {reason}"
        self._reason[rows & self.usable] = reason
        self.usable &= ~rows

    def number(self, name: str, values: Any, limits: tuple[float, float] | None = None) -> Floats:
        numbers = np.broadcast_to(np.asarray(values, dtype=float), self.value.shape)
        self.refuse(~np.isfinite(numbers), f"{name} is missing")
        if limits is None:
            self.refuse(numbers <= 0, f"{name} is zero or less")
        else:
            outside = (numbers < limits[0]) | (numbers > limits[1])
            self.refuse(outside, f"{name} is outside {limits[0]:g} to {limits[1]:g}")
        return numbers

    def code(self, name: str, values: Any, words: type[StrEnum]) -> NDArray[np.int64]:
        """Each word's position in its enum. Numbers are never taken for a code."""
        codes = np.broadcast_to(positions(values, words), self.value.shape)
        self.refuse(codes < 0, f"{name} is missing")
        return codes

    def is_female(self, sex: Any) -> NDArray[np.bool_]:
        return self.code("sex", sex, Sex) == list(Sex).index(Sex.FEMALE)

    def scores(
        self, predicted: Floats, lln: Floats, uln: Floats, z: Floats, signed: bool = False
    ) -> Scores:
        """Blank what cannot be trusted. A bad measured value still leaves the prediction."""
        predicted, lln, uln = (np.where(self.usable, x, np.nan) for x in (predicted, lln, uln))
        self.refuse(~np.isfinite(self.value), "the value is missing")
        if not signed:
            self.refuse(self.value <= 0, "the value is zero or less")
        with np.errstate(all="ignore"):
            percent = np.where(self.usable & (predicted > 0), 100 * self.value / predicted, np.nan)
        return Scores(predicted, lln, uln, np.where(self.usable, z, np.nan), percent, self._reason)
