"""Writes the subject pages.

Drawing thousands of pages each night would be slow, so one page draws any subject in the browser.
Each data script holds a run of neighbouring subjects and is named by a hash of its content, so a
night rewrites only those whose subjects changed, and reads only their part of the tables.
"""

import hashlib
import zlib
from collections.abc import Mapping, Sequence
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from pft_core.reference.interpretation import BAND_LIMITS
from pipelines.analysis.emphysema import ESI_CAVEAT
from pipelines.analysis.schedule import Schedule
from pipelines.common.disk import flush, write_atomically
from pipelines.report import drawing, links, opening, page_data, trace_charts, wording
from pipelines.report.ct_classes import esi_by_ct_class
from pipelines.report.run import Run
from pipelines.report.templating import render
from pipelines.settings.blinding import blinded_plan
from pipelines.settings.labels import Labels
from pipelines.settings.load import blinded_columns, study_labels
from pipelines.store.results import Results, no_such_subject
from schemas.measures import MEASURES

_USUAL_RUN = 67
_LONGEST_RUN = 200
_MOST_RUNS = 1000
_MOST_ORDERED = 100
_LABELLED = (
    *("centre", "subject", "esi", "esi_five_point"),
    *("ers_pattern", "ers_severity", "gold_airflow_grade", "challenge_category"),
)
# Every body-box test has such loops after its quiet breathing. They are no faults.
_BY_DESIGN = ("panting", "shutter_phase", "after_the_shutter", "after_a_deep_breath")


def write_viewer(
    results: Results, run: Run, folder: Path, plan: Mapping[str, Any] | None = None
) -> None:
    """`plan` is `[report]`, if it is not the run's own."""
    pages = folder / links.PAGES
    (pages / "data").mkdir(parents=True, exist_ok=True)
    keys, digests = page_data.digests(results)
    spans = _runs_of(keys)
    runs = [keys[span] for span in spans]
    layout = Path(page_data.__file__).read_bytes() + repr(page_data.shown_columns(results)).encode()
    contents = (layout + repr(keys[span]).encode() + digests[span].tobytes() for span in spans)
    names = [f"data/{hashlib.sha256(content).hexdigest()[:20]}.js" for content in contents]
    drafts = {at: pages / f"{x}.draft" for at, x in enumerate(names) if not (pages / x).exists()}
    _write_scripts(results, drafts, runs)
    settings = {"scripts": list(zip(names, runs, strict=True))}
    write_atomically(folder / links.VIEWER, _page(results, run, plan, "Subjects", settings, ""))
    # This also ends pages of single subjects, which would now be out of date.
    kept = {folder / links.VIEWER, *(pages / name for name in names)}
    for path in (*pages.glob("data/*"), *pages.glob(f"*-{'[0-9a-f]' * 16}.html")):
        if path not in kept:
            path.unlink(missing_ok=True)


def write_own_page(
    results: Results, run: Run, who: str, folder: Path, plan: Mapping[str, Any] | None = None
) -> Path:
    """One subject, in a file that holds nobody else and needs no other file."""
    known = {key.replace(page_data.SEPARATOR, "/"): key for key in page_data.digests(results)[0]}
    if who not in known:
        raise no_such_subject(results, who)
    key = known[who]
    script = b"".join(x for _, x in page_data.statements(results, [key], [0]))
    target = folder / links.PAGES / links.own_page_name(*key.split(page_data.SEPARATOR, 1))
    target.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(target, _page(results, run, plan, who, {"only": key}, script.decode()))
    return target


def turnover_ranges(run: Run) -> list[tuple[str, list[float]]]:
    """Scond's range at each centre with settings of its own, and under "" at the others."""
    return [
        (centre, [own["washout"][f"scond_turnover_{end}"] for end in ("from", "to")])
        for centre, own in {"": run.settings, **run.settings["centres"]}.items()
    ]


def page_labels(labels: Labels, columns: Sequence[str]) -> list[tuple[object, ...]]:
    """For these columns and the keys: each one's name, its heading, and its values' words."""
    return [
        (name, labels.with_unit(name), list(labels.values(name).items()))
        for name in dict.fromkeys(("visit", "stage", *columns))
    ]


def _runs_of(keys: list[str]) -> list[slice]:
    """A key's own hash says whether it starts a run, so a newcomer disturbs no other run."""
    # Each file costs a flush to disk, so runs double in length as a study doubles in size.
    factor = 1 << (len(keys) // (_USUAL_RUN * _MOST_RUNS)).bit_length()
    usual, longest = _USUAL_RUN * factor, _LONGEST_RUN * factor
    cuts = [at for at, key in enumerate(keys) if not at or zlib.crc32(key.encode()) % usual == 0]
    return [
        slice(start, min(start + longest, end))
        for first, end in pairwise([*cuts, len(keys)])
        for start in range(first, end, longest)
    ]


def _write_scripts(results: Results, drafts: dict[int, Path], runs: list[list[str]]) -> None:
    if not drafts:
        return
    for draft in drafts.values():
        draft.write_bytes(b"")
    keys = list(chain.from_iterable(runs[at] for at in drafts))
    places = np.repeat(list(drafts), [len(runs[at]) for at in drafts])
    for at, statement in page_data.statements(results, keys, places):
        with drafts[at].open("ab") as stream:
            stream.write(statement)
    for draft in drafts.values():
        flush(draft)
        draft.replace(draft.with_suffix(""))


def _page(
    results: Results,
    run: Run,
    plan: Mapping[str, Any] | None,
    title: str,
    own: dict[str, Any],
    rows: str,
) -> str:
    study = page_data.study_of(results)
    labels = study_labels(study, run.settings)
    plan = blinded_plan(plan or run.settings["report"], blinded_columns(study))
    shared = {
        "measures": {
            x.name: (labels.column(x.name), labels.with_unit(x.name), x.abnormal)
            for x in MEASURES.values()
        },
        "labels": page_labels(labels, [*page_data.shown_columns(results)["subjects"], *_LABELLED]),
        "ct": esi_by_ct_class(results, plan),
        "by_design": _BY_DESIGN,
        "charts": trace_charts.of_subjects(),
        "equations": wording.EQUATIONS,
        "bands": BAND_LIMITS,
        "visits": Schedule(results).order[:_MOST_ORDERED],
        "turnovers": turnover_ranges(run),
        "caveats": {
            "esi": ESI_CAVEAT,
            "airway": wording.AIRWAY_CAVEAT,
            "loops": wording.LOOPS_CAVEAT,
            "washout": wording.WASHOUT_CAVEAT,
            "volumes": wording.VOLUMES_CAVEAT,
        },
    }
    page = render(
        "subject.html",
        kicker=run.study,
        title=title,
        library=drawing.library(),
        rows=rows,
        settings=shared | own,
    )
    return opening.with_parts(page, results, run)
