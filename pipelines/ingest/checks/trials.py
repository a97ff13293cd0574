"""Decides what several rows of one subject, visit and stage are: trials, or corrections."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipelines.common.findings import Doubt, Finding
from pipelines.ingest.checks.repeatability import REPEATABILITY, lacks_support, two_groups
from pipelines.ingest.columns import Mask, Positions, varies
from pipelines.ingest.layout.schema import checked_quantities
from pipelines.ingest.link.catalogue import Catalogue, File
from pipelines.ingest.link.frames import counting, first_rows, ids_of, measures_in, set_aside
from pipelines.ingest.records import VERDICT
from pipelines.ingest.vocabulary.meanings import COVARIATE, PERSON
from pipelines.settings.sections import Settings
from schemas.keys import STAGE_KEY
from schemas.measures import MEASURES

_ASK = (
    "Run pft confirm to say what such rows are. Or set input.assume_trials, give each file's "
    "visit in input.files, or list a superseded file in input.ignore."
)
_MEND = "If they are of different visits or stages, add that column. Else set input.assume_trials."


class _Trial(NamedTuple):
    row: int
    file_id: str
    line: int
    number: str | None
    value: float
    is_rejected: bool
    rule: str | None


class _Sign(NamedTuple):
    why: str
    is_error: bool = True
    is_question: bool = False


def rules_of(catalogue: Catalogue, settings: Settings) -> Any:
    """For each row, what its layout says that several rows are. The settings win."""
    rules = [
        "trials" if settings.of(centre).input.assume_trials else x.layout.several_rows or ""
        for centre, x in catalogue.readings
    ]
    return np.array(rules, str)[catalogue.rows.layout.to_numpy()]


def with_latest_rows(catalogue: Catalogue, settings: Settings) -> Catalogue:
    """Under `latest`, the last row of the last file by name replaces the others of its key."""
    is_latest = rules_of(catalogue, settings) == "latest"
    if not is_latest.any():
        return catalogue
    rows, places = catalogue.rows.copy(), np.arange(len(is_latest))
    keys, was_counting = ids_of(rows, [*STAGE_KEY, "trial"]), np.zeros(len(rows), bool)
    read = [
        checked_quantities(x.layout, settings.of(centre).input)
        if x.layout.shape == "measure in each column"
        else ()
        for centre, x in catalogue.readings
    ]
    is_kept = np.zeros(len(rows), bool)
    for measure in measures_in(rows):
        # A blank in the later row removes the value, as a correction may.
        is_given = rows[measure].notna().to_numpy()
        speaks = is_latest & (is_given | np.array([measure in x for x in read])[rows.layout])
        last = np.full(len(rows), -1)
        last[keys[speaks]] = places[speaks]
        was_counting |= is_given
        is_kept |= is_given & (places >= last[keys])
        set_aside(rows, places < last[keys], "a later row replaces it", "replaced", [measure])
    for name in (x for x in rows if x in (*PERSON, "visit_date") or COVARIATE in x):
        rows[name] = rows[name].mask(was_counting & ~is_kept)
    return replace(catalogue, rows=rows)


def sent_again(rows: pd.DataFrame, is_of_table: Mask) -> Mask:
    """Centres resend their whole table as it grows, and a repeated trial would shift a median."""
    if rows.file_id[is_of_table].nunique() < 2:
        return np.zeros(len(rows), bool)
    content = [*STAGE_KEY, *(x for x in rows if x in MEASURES or x.startswith(VERDICT))]
    ids, files = ids_of(rows.assign(own=is_of_table), [*content, "own"]), ids_of(rows, ["file_id"])
    return is_of_table & (files != files[first_rows(ids)[ids]])


def judge_trials(
    rows: pd.DataFrame,
    stages: Positions,
    rules: Any,
    is_of_table: Mask,
    is_repeat: Mask,
    files: Mapping[str, File],
) -> Iterator[Finding]:
    """In place, sets aside rows that do not behave as trials. `stages` numbers the rows' keys."""
    shared = np.flatnonzero(is_of_table & (np.bincount(stages, is_of_table)[stages] > 1))
    if not len(shared):
        return
    own = rows.iloc[shared].assign(row=shared, key=stages[shared], rule=rules[shared])
    with_frc = set(own.key[counting(own, "frc_l")]) if "frc_l" in own else set()
    reasons: dict[int, str] = {}
    for measure in measures_in(own):
        for key, trials in _worth_a_look(own, measure).items():
            counted = [x for x in trials if not x.is_rejected and not is_repeat[x.row]]
            is_open = any(x.row not in reasons for x in trials)
            if is_open and (sign := next(_signs(trials, counted, measure, key in with_frc), None)):
                yield _finding(sign, trials, files, rows.iloc[trials[0].row])
                reasons |= {x.row: sign.why for x in trials if sign.is_error}
    whys = pd.Series(reasons, dtype="str").reindex(rows.index)
    set_aside(rows, whys.notna().to_numpy(), whys, "not_trials")


def _worth_a_look(rows: pd.DataFrame, measure: str) -> dict[int, list[_Trial]]:
    """By their key. Nearly all stages are plainly trials, and are not among them."""
    is_rejected = rows.get(VERDICT + measure, rows.stage).isin(["rejected", "unknown"])
    rows = rows.assign(is_rejected=is_rejected)[counting(rows, measure) | is_rejected]
    keys, values, by_key = rows.key.to_numpy(), rows[measure].to_numpy(), rows.groupby("key")
    least, most = (by_key[measure].transform(x).to_numpy() for x in ("min", "max"))
    amount, share = REPEATABILITY[measure].agree if measure in REPEATABILITY else (np.inf, 0)
    is_odd = (most - least > np.maximum(amount, share * least)) | varies(
        keys, ids_of(rows, ["file_id"])
    )
    is_one = (rows.trial.notna() | (rows.rule == "error")).to_numpy()
    is_odd |= is_one & varies(ids_of(rows, ["key", "trial"]), values)
    odd = rows[np.isin(keys, keys[is_odd]) & ~by_key.is_rejected.transform("all")]
    names = ("key", "row", "file_id", "line", "trial", measure, "is_rejected", "rule")
    groups = defaultdict(list)
    for key, *trial in zip(*(odd[name].tolist() for name in names), strict=True):
        groups[key].append(_Trial(*trial))
    return groups


def _signs(
    everything: Sequence[_Trial], trials: Sequence[_Trial], measure: str, has_frc: bool
) -> Iterator[_Sign]:
    name, found, rule = MEASURES[measure].label, [x.value for x in trials], everything[-1].rule
    numbered, is_trusted = [x for x in trials if isinstance(x.number, str)], rule == "trials"
    numbers = {x.number for x in numbered}
    sent: dict[str, set[object]] = defaultdict(set)
    for trial in everything:
        sent[trial.file_id].add((trial.value, trial.is_rejected))
    distinct = {(x.number, x.value, x.is_rejected) for x in everything}
    is_clear = len({x[0] for x in distinct if isinstance(x[0], str)}) == len(distinct)
    if not is_clear and any(a - b and b - a for a, b in combinations(sent.values(), 2)):
        yield _Sign(f"two files give different values of {name}", not is_trusted, not is_trusted)
    if not is_trusted and len({(x.number, x.value) for x in numbered}) > len(numbers):
        yield _Sign(f"the same trial number comes twice, with another {name}", is_question=True)
    if rule == "error" and len({x.value for x in trials if x not in numbered}) > 1:
        yield _Sign(
            f"several rows give {name} for one test, and one may be misfiled", is_question=True
        )
    if measure not in REPEATABILITY or len(found) < 2:
        return
    listed = ", ".join(f"{value:.3g}" for value in found[:8])
    is_open = not is_trusted and len(numbers) < len(trials)
    if groups := two_groups(found, measure):
        lower, higher = (", ".join(f"{found[at]:.3g}" for at in group) for group in groups)
        yield _Sign(f"{name} falls into two groups, {lower} and {higher}", not is_trusted, is_open)
    if lacks_support(found, measure) and is_open:
        yield _Sign(f"{name} spreads further than repeats do, {listed}", is_question=True)
    # A stray LCI moves the mean, unless its FRC gives it away.
    is_stray = (REPEATABILITY[measure].are_apart(*sorted((x, median(found)))) for x in found)
    if lacks_support(found, measure) or (measure == "lci" and not has_frc and any(is_stray)):
        yield _Sign(f"a trial's {name} lies far from the others, {listed}", is_error=False)


def _finding(
    sign: _Sign, trials: Sequence[_Trial], files: Mapping[str, File], row: pd.Series
) -> Finding:
    lines = defaultdict(list)
    for trial in trials:
        lines[files[trial.file_id].label].append(str(trial.line))
    places = (f"{name}, line {', '.join(dict.fromkeys(x[:8]))}" for name, x in lines.items())
    why, key = f"{sign.why} ({'; '.join(places)})", row[list(STAGE_KEY)]
    if not sign.is_error:
        return Finding("trials_disagree", f"{why}. They were used as trials; confirm that.", *key)
    advice, doubt = (_ASK, Doubt("several_rows")) if sign.is_question else (_MEND, None)
    found = Finding("not_trials", f"{why}, so none of these rows was used.", *key)
    return replace(found, file_id=trials[-1].file_id, advice=advice, doubt=doubt)
