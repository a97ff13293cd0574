"""Stages of three blows go through the rules, and what they publish is held against the truth."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from zlib import crc32

import numpy as np

from benchmarks.faults.blow_faults import ALL, FAULTS, QUIRKS, Change
from benchmarks.faults.lungs import HZ, Lung
from benchmarks.faults.manoeuvre import Manoeuvre, Spirometer, good_manoeuvre
from benchmarks.faults.tally import Outcome, Tally, outcome
from pft_core.common import UnmeasurableError
from pft_core.esi import esi_from_curve
from pft_core.spirometry import Blow, Session, grade_session, measure_blow

Values = dict[str, float | None]


@dataclass(frozen=True)
class Stage:
    lung: Lung
    size: float
    spirometer: Spirometer
    good: list[Manoeuvre]
    changed: list[Manoeuvre]
    seed: int

    def blows(self, manoeuvres: list[Manoeuvre]) -> list[Blow]:
        rng, blows = np.random.default_rng(self.seed), []
        for manoeuvre in manoeuvres:
            signals = self.spirometer.record(manoeuvre, rng)
            try:
                blows.append(measure_blow(signals.pop("time_s"), **signals))  # type: ignore[arg-type]
            except UnmeasurableError:
                continue
        return blows


def stages(
    lungs: Sequence[Lung], name: str, change: Change, spoilt: int, sizes: int
) -> Iterator[Stage]:
    for lung in lungs:
        for step in range(sizes):
            seed = crc32(f"{name} {lung.name} {step}".encode())
            rng = np.random.default_rng(seed)
            size, good = (
                (step + rng.random()) / sizes,
                [good_manoeuvre(lung, rng) for _ in range(3)],
            )
            chosen = rng.permutation(3)[:spoilt]
            changed = [change(m, size, rng) if at in chosen else m for at, m in enumerate(good)]
            yield Stage(lung, size, Spirometer.draw(rng), good, changed, seed)


def fault_tally(lungs: Sequence[Lung], name: str, sizes: int) -> Tally:
    """Of the stages in which the fault would move a value if no rule acted."""
    return Counter(
        judged(stage) for stage in stages(lungs, name, *FAULTS[name], sizes) if matters(stage)
    )


def quirk_tally(lungs: Sequence[Lung], name: str, sizes: int) -> Tally:
    """Of single blows. One that is acceptable shares any warning or error of its stage."""
    tally: Tally = Counter()
    for stage in stages(lungs, name, QUIRKS[name], ALL, sizes):
        passed, flagged, wrong = _graded(stage)
        tally[Outcome.EXCLUDED] += 3 - passed
        tally[outcome(excluded=False, flagged=flagged, wrong=wrong)] += passed
    return tally


def matters(stage: Stage) -> bool:
    return _differ(_without_rules(stage.changed), _without_rules(stage.good))


def judged(stage: Stage) -> Outcome:
    passed, flagged, wrong = _graded(stage)
    return outcome(excluded=passed < 3, flagged=flagged, wrong=wrong)


def _graded(stage: Stage) -> tuple[int, bool, bool]:
    """The number of acceptable blows, whether there is a finding, and whether a value is wrong."""
    blows = stage.blows(stage.changed)
    session = grade_session(blows, age=stage.lung.age)
    return (
        sum(each.fev1_acceptable and each.fvc_acceptable for each in session.verdicts),
        bool(session.doubts) or bool({session.fev1_grade, session.fvc_grade} & {"U", "F"}),
        _differ(_published(blows, session), _without_rules(stage.good)),
    )


def _published(blows: list[Blow], session: Session) -> Values:
    best = None if session.best_blow is None else blows[session.best_blow]
    return {
        "fev1": session.fev1_l,
        "fvc": session.fvc_l,
        "pef": session.pef_l_s,
        "esi": _esi(*best.descending_limb()) if best else None,
    }


def _without_rules(manoeuvres: list[Manoeuvre]) -> Values:
    """The largest values of the blows, by the bare definitions, from flow without noise."""
    rows = []
    for manoeuvre in manoeuvres:
        flow = manoeuvre.blow + manoeuvre.offset_l_s
        volume, peak = np.maximum.accumulate(np.cumsum(flow)) / HZ, int(flow.argmax())
        one_second = round(peak + HZ * (1 - volume[peak] / flow[peak]))
        rows.append((volume[min(one_second, len(flow) - 1)], volume[-1], flow[peak], volume, flow))
    fev1, fvc, pef = (max(row[at] for row in rows) for at in range(3))
    best = max(rows, key=lambda row: row[0] + row[1])
    return {"fev1": fev1, "fvc": fvc, "pef": pef, "esi": _esi(*best[3:])}


def _esi(volume_l: np.ndarray, flow_l_s: np.ndarray) -> float | None:
    try:
        return esi_from_curve(volume_l, flow_l_s).esi
    except UnmeasurableError:
        return None


def _differ(values: Values, truth: Values) -> bool:
    limits = {"fev1": 0.15, "fvc": 0.15, "pef": 0.1 * (truth["pef"] or 0), "esi": 1.0}
    return any(
        value is not None and true is not None and abs(value - true) > limit
        for name, limit in limits.items()
        for value, true in [(values[name], truth[name])]
    )
