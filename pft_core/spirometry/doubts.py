"""What an over-reader would question in a stage whose blows pass. The values are kept."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from pft_core.spirometry import effort
from pft_core.spirometry.artefacts import cough_limit_l_s
from pft_core.spirometry.blow import Blow
from pft_core.spirometry.options import SpirometryOptions
from pft_core.spirometry.verdicts import within

_Signs = Iterator[tuple[str, float]]
"""Codes and sizes, from the blows that count, best first, and from all blows of the stage."""


@dataclass(frozen=True)
class Doubt:
    """A doubt about one of a stage's values."""

    code: str
    measure: str
    """`fev1_l`, `fvc_l` or `pef_l_s`."""
    blow: int
    """The position of the blow that gives the value."""
    size: float = 0.0
    """How large the sign is, in litres or L/s."""


def doubts_of(
    blows: Sequence[Blow],
    counting: Mapping[str, Sequence[int]],
    accepted: Mapping[str, Collection[int]],
    gap_l: Mapping[str, float],
    options: SpirometryOptions,
) -> Iterator[Doubt]:
    """`counting` holds, for each measure, the positions of the blows that count for it.

    An over-reader who has `accepted` the blow that gives a value has settled the doubts about it.
    """
    for measure, positions in counting.items():
        ranked = sorted(positions, key=lambda at: -(getattr(blows[at], measure) or 0.0))
        if not ranked or ranked[0] in accepted[measure]:
            continue
        own = [blows[at] for at in ranked]
        values = [getattr(blow, measure) or 0.0 for blow in own]
        gap = gap_l.get(measure, options.suspect_pef_fraction * values[0])
        if (
            len(own) > 2
            and within(values[1] - values[2], gap)
            and not within(values[0] - values[1], gap)
        ):
            yield Doubt("suspect_best_blow", measure, ranked[0], values[0] - values[1])
        for code, size in _SIGNS[measure](own, blows, options):
            yield Doubt(code, measure, ranked[0], size)


def _of_fev1(blows: Sequence[Blow], stage: Sequence[Blow], options: SpirometryOptions) -> _Signs:
    """Half of a cough's notch is too little to reject a blow, but more than a lung makes."""
    if blows[0].notch_l_s > cough_limit_l_s(blows[0].pef_l_s, options) / 2:
        yield "uneven_flow", blows[0].notch_l_s


def _of_fvc(blows: Sequence[Blow], stage: Sequence[Blow], options: SpirometryOptions) -> _Signs:
    if blows[0].extra_breath_l > options.suspect_error_l:
        yield "uneven_flow", blows[0].extra_breath_l
    # A zero is set once for several blows, so one sign among three is more likely chance.
    offsets = [blow.suspect_offset_l_s for blow in blows if blow.suspect_offset_l_s]
    excess_l = [blow.fivc_l - blow.fvc_l for blow in blows if blow.fivc_l]
    if offsets and (blows[0].suspect_offset_l_s or 2 * len(offsets) > len(blows)):
        yield "suspect_zero_flow", offsets[0]
    elif effort.are_cut_short(blows, stage, options):
        yield "blows_cut_short", blows[0].unexhaled_l
    elif excess_l and not within(min(excess_l), options.suspect_error_l):
        yield "suspect_leak", min(excess_l)


def _of_pef(blows: Sequence[Blow], stage: Sequence[Blow], options: SpirometryOptions) -> _Signs:
    if all(effort.is_weak(blow, options) for blow in blows):
        yield "weak_effort", blows[0].pef_l_s
    elif blows[0].pef_shortfall > options.suspect_pef_fraction:
        yield "coarse_signal", blows[0].pef_shortfall * blows[0].pef_l_s


_SIGNS = {"fev1_l": _of_fev1, "fvc_l": _of_fvc, "pef_l_s": _of_pef}
