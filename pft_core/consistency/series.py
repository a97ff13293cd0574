"""One measure over the visits of many people, and how it changes once growth is allowed for."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pft_core.common import Floats
from pft_core.consistency.averages import Codes, medians

Mask = NDArray[np.bool_]

# Roughly the median FEV1 in litres. Only its rate of growth is used, and only loosely.
_AGES = (0, 0.5, 1, 2, 3, 6, 10, 12, 14, 16, 18, 20)
_BOYS = np.log((0.12, 0.25, 0.38, 0.55, 0.72, 1.22, 1.95, 2.4, 3.2, 3.95, 4.3, 4.45))
_GIRLS = np.log((0.12, 0.24, 0.36, 0.52, 0.68, 1.16, 1.9, 2.42, 2.9, 3.2, 3.35, 3.4))
_LEEWAY_OF_GROWTH, _LEEWAY_IN_A_YEAR = 0.3, 0.02
_ENOUGH_FOR_A_COMMON_CHANGE = 8


class Variation(NamedTuple):
    """How a measure behaves in a stable patient."""

    usual: float
    """The standard deviation of its change between two visits, as a share of the value."""
    amount: float = 0.0
    """The same in its own unit, which matters more where the value is small."""
    grows: bool = True
    better: int = 1
    """1 if treatment raises it, and -1 if treatment lowers it."""


@dataclass(frozen=True)
class Series:
    """Each array has a row for each value. A person's rows are together, in the order of time."""

    variation: Variation
    value: Floats
    person: Codes
    centre: Codes
    visit: Codes
    """The place of the visit's name in the study's order."""
    day: Floats
    """The date as a number. This and the rest may be NaN."""
    years: Floats
    """The time from any start that is the same for all of a person's rows."""
    age: Floats
    female: Floats

    def only(self, rows: Any) -> "Series":
        arrays: Any = (getattr(self, x.name)[rows] for x in fields(self)[1:])
        return Series(self.variation, *arrays)

    @cached_property
    def follows(self) -> Mask:
        """Whether the row before is the same person's."""
        return np.r_[False, self.person[1:] == self.person[:-1]]

    @cached_property
    def change(self) -> Floats:
        """Since the person's visit before, less what growth explains. It is 0 at their first."""
        return self._since_last(np.log(self.value)) - self._growth(self._years_passed)

    @cached_property
    def own_change(self) -> Floats:
        """The same, less the study's median change between those two visits.

        That takes out what happens to everyone, such as a run-in or the start of treatment.
        """
        pair = (np.roll(self.visit, 1) * (self.visit.max() + 1) + self.visit)[self.follows]
        _, pair, counts = np.unique(pair, return_inverse=True, return_counts=True)
        common = medians(self.change[self.follows], pair, len(counts))
        own = self.change.copy()
        own[self.follows] -= np.where(counts >= _ENOUGH_FOR_A_COMMON_CHANGE, common, 0)[pair]
        return own

    @cached_property
    def leeway(self) -> Floats:
        """How far growth and the time since the visit before may move a sound value."""
        # One age may serve all of a child's visits, which may yet be a year apart.
        unseen = self.follows & (self._years_passed == 0) & np.isnan(self.day)
        growth = _LEEWAY_OF_GROWTH * self._growth(self._years_passed) + self._growth(unseen * 1.0)
        return growth + _LEEWAY_IN_A_YEAR * self._years_passed

    @cached_property
    def _years_passed(self) -> Floats:
        return np.abs(self._since_last(self.years))

    def _since_last(self, values: Floats) -> Floats:
        return np.nan_to_num(np.diff(values, prepend=0)) * self.follows

    def _growth(self, years: Floats) -> Floats:
        """The usual gain of a child in these years from the visit before."""
        ages = np.roll(self.age, 1) + np.outer((0, 1), years)
        female = np.nan_to_num(self.female, nan=0.5)
        size = female * np.interp(ages, _AGES, _GIRLS) + (1 - female) * np.interp(
            ages, _AGES, _BOYS
        )
        return np.nan_to_num(size[1] - size[0]) * self.variation.grows
