"""A recording as breaths: alignment of gas with flow, splitting, and where the washout lies."""

from dataclasses import dataclass

import numpy as np

from pft_core.common import Floats, UnmeasurableError
from pft_core.tidal import Indices, median, path_of_breaths, running_total, turning_points
from pft_core.washout.options import WashoutOptions

# Late enough to miss re-inspired dead-space gas, early enough to miss the next expirate.
INSPIRED_WINDOW = (0.4, 0.95)
MIN_SIGNAL_TO_NOISE = 20.0
SMALL_BREATH_L = 0.125  # below this, the limit on half-breaths shrinks with the breath
FLOW_NOISE_L, SMALLEST_BREATH_L = 0.001, 0.003


@dataclass(frozen=True, eq=False)
class GasTrace:
    """A gas signal along the path: the volume moved so far, in either direction.

    The path never decreases, so one interpolation serves a window in every breath at once.
    """

    path_l: Floats
    amount: Floats

    def mean(self, start_l: Floats, stop_l: Floats) -> Floats:
        """Volume-weighted mean concentration between points of the path."""
        before, after = np.interp(np.stack([start_l, stop_l]), self.path_l, self.amount)
        return (after - before) / (stop_l - start_l)

    def binned(self, start_l: Floats, stop_l: Floats, bins: int) -> Floats:
        """Mean concentration in equal bins of volume, a row for each stretch of the path."""
        width = (stop_l - start_l)[:, None] / bins
        edges = start_l[:, None] + width * np.arange(bins + 1)
        return np.diff(np.interp(edges, self.path_l, self.amount)) / width


@dataclass(frozen=True, eq=False)
class Recording:
    """Signals, and for each breath the samples at which it starts, turns and ends.

    A recording that opens with an expiration has an empty first inspiration.
    """

    time_s: Floats
    tracer_pct: Floats
    volume_l: Floats
    tracer: GasTrace
    start: Indices
    turn: Indices
    end: Indices
    inspired_l: Floats
    expired_l: Floats
    inspired_pct: Floats
    end_tidal_pct: Floats
    end_tidal_co2_pct: Floats

    @property
    def expiration_at_l(self) -> Floats:
        """Where each expiration starts on the path."""
        return self.tracer.path_l[self.turn]


def split_breaths(
    time_s: Floats,
    moved_l: Floats,
    tracer_pct: Floats,
    co2_pct: Floats | None,
    options: WashoutOptions,
) -> Recording:
    """Split at reversals of flow. `moved_l` is the volume expired during each sample."""
    volume_l = running_total(moved_l)
    turns = turning_points(volume_l, smallest_half_breath_l(volume_l, options))
    if volume_l[turns[1]] > volume_l[turns[0]]:
        turns = np.concatenate([turns[:1], turns])
    if turns.size % 2 == 0:
        turns = turns[:-1]
    start, turn, end = turns[:-1:2], turns[1::2], turns[2::2]

    forward_l, path_l = path_of_breaths(moved_l, turns)
    inspired_l, expired_l = path_l[turn] - path_l[start], path_l[end] - path_l[turn]
    end_tidal = [
        path_l[turn] + share * expired_l for share in (options.end_tidal_from, options.end_tidal_to)
    ]
    tracer = GasTrace(path_l, running_total(forward_l * tracer_pct))
    if co2_pct is None:
        end_tidal_co2 = np.full(start.size, np.nan)
    else:
        end_tidal_co2 = GasTrace(path_l, running_total(forward_l * co2_pct)).mean(*end_tidal)
    return Recording(
        time_s=time_s,
        tracer_pct=tracer_pct,
        volume_l=volume_l,
        tracer=tracer,
        start=start,
        turn=turn,
        end=end,
        inspired_l=inspired_l,
        expired_l=expired_l,
        inspired_pct=tracer.mean(*(path_l[start] + at * inspired_l for at in INSPIRED_WINDOW)),
        end_tidal_pct=tracer.mean(*end_tidal),
        end_tidal_co2_pct=end_tidal_co2,
    )


def smallest_half_breath_l(volume_l: Floats, options: WashoutOptions) -> float:
    """`min_half_breath_l`, scaled down for a subject whose own breaths come near it.

    The usual breath is the median by volume moved, which any number of ripples cannot shift.
    """
    swings_l = np.sort(np.abs(np.diff(volume_l[turning_points(volume_l, FLOW_NOISE_L)])))
    usual_l = swings_l[np.searchsorted(swings_l.cumsum(), swings_l.sum() / 2)]
    if usual_l < SMALLEST_BREATH_L:
        raise UnmeasurableError(
            "no_breaths",
            f"no breaths: flow goes to and fro by only {usual_l * 1000:.1f} mL. "
            "Check the flow signal and that it is in L/s.",
        )
    return options.min_half_breath_l * min(float(usual_l) / SMALL_BREATH_L, 1.0)


def find_washout(recording: Recording) -> slice:
    """The washout breaths: from the first inspiration without tracer until tracer is given again.

    Levels are relative to the highest end-tidal value, so any tracer and any wash-in will do.
    """
    end_tidal = recording.end_tidal_pct
    full = end_tidal.max()
    middle = recording.tracer_pct[recording.turn[np.argmax(end_tidal)] :][:200]
    if not full > MIN_SIGNAL_TO_NOISE * median(np.abs(np.diff(middle, 2, prepend=0, append=0))):
        raise UnmeasurableError(
            "no_washout", "no washout: the tracer signal is only noise. Check the gas channel."
        )
    # An opening expiration has no inspired value, and may already be part of the washout.
    inspired = recording.inspired_pct
    _refuse_reversed_flow(inspired / full, end_tidal / full)

    given = inspired > full / 2
    switched = given[:-1] & ~given[1:] & (end_tidal[:-1] > 0.9 * full)
    if not switched.any():
        if not given.any():
            raise UnmeasurableError(
                "no_baseline",
                "no whole breath before the washout, so the starting concentration is unknown. "
                "Export the test with the breaths that precede it.",
            )
        raise UnmeasurableError(
            "no_washout",
            "no washout: the inspired gas never changes from tracer to none. "
            "Check the gas supply, the gas delay and that the export holds the whole test.",
        )
    first = int(np.argmax(switched)) + 1
    # One inspiration of tracer is a leak; two in a row, or the last, mean the test is over.
    over = (given & np.append(given[1:], True))[first:]
    return slice(first, first + int(np.argmax(over)) if over.any() else given.size)


def _refuse_reversed_flow(inspired: Floats, end_tidal: Floats) -> None:
    """Only the gas supply can drop to nothing in one breath while the lung still holds tracer."""
    vanishes = (end_tidal[:-2] > 0.5) & (end_tidal[1:-1] < 0.1) & (inspired[2:] > 0.25)
    if (vanishes & (inspired[1:-1] > 0.5)).any():
        raise UnmeasurableError(
            "reversed_flow",
            "flow is reversed: tracer leaves the lung while flow shows inspiration. "
            "Expiration must be positive; check the sign of flow and the gas delay.",
        )
