"""What repeats of one test do, and values that are too far apart to be repeats."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple


class Repeatability(NamedTuple):
    """Each limit is the larger of an amount and a share of the value."""

    agree: tuple[float, float]
    """Good repeats lie this close."""
    apart: tuple[float, float]
    """A gap of this size is as large as a real change."""
    largest_counts: bool = False

    def are_apart(self, lower: float, higher: float) -> bool:
        return higher - lower > max(self.apart[0], self.apart[1] * lower) + 1e-9


# Volumes repeat within 0.15 L (ATS/ERS 2019), and a response begins at 0.2 L. The rest are our own.
_FORCED = Repeatability((0.15, 0), (0.2, 0.09), largest_counts=True)
_VOLUME = Repeatability((0, 0.1), (0, 0.2))
_RESISTANCE = Repeatability((0.1, 0.15), (0.2, 0.4))
REPEATABILITY = {
    **dict.fromkeys(("fev1_l", "fvc_l"), _FORCED),
    **dict.fromkeys(("lci", "frc_l", "frc_pleth_l", "tlc_l"), _VOLUME),
    **dict.fromkeys(("sreff_kpa_s", "sraw_kpa_s"), _RESISTANCE),
}


def two_groups(values: Sequence[float], measure: str) -> tuple[list[int], list[int]] | None:
    """Positions of a lower and a higher group, each repeatable. Values come as they were made."""
    limits = REPEATABILITY[measure]
    groups: list[list[int]] = []
    for at in sorted(range(len(values)), key=values.__getitem__):
        near = max(limits.agree[0], limits.agree[1] * values[at]) + 1e-9
        if groups and values[at] - values[groups[-1][-1]] <= near:
            groups[-1].append(at)
        else:
            groups.append([at])
    *lower_groups, higher = [sorted(group) for group in groups if len(group) > 1] or [[]]
    for lower in lower_groups:
        # Two poor efforts scattered among good ones may agree by chance.
        in_turn = lower[-1] < higher[0] or higher[-1] < lower[0]
        middles = (median(values[at] for at in group) for group in (lower, higher))
        if limits.are_apart(*middles) and (in_turn or min(len(lower), len(higher)) > 2):
            return lower, higher
    return None


def sets_differ(lower: Sequence[float], higher: Sequence[float], measure: str) -> bool:
    """For sets that something else tells apart, a third of what repeats may differ is enough."""
    amount, share = REPEATABILITY[measure].agree
    gap = median(higher) - median(lower)
    return max(lower) < min(higher) and gap > max(amount, share * median(lower)) / 3


def lacks_support(values: Sequence[float], measure: str) -> bool:
    """Whether the value that would be published has no other near it."""
    limits, ordered = REPEATABILITY[measure], sorted(values)
    neighbours = [ordered[-2:]] if limits.largest_counts else pairwise(ordered)
    return all(limits.are_apart(*pair) for pair in neighbours)
