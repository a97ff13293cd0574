"""A centre's commonest faults, each with advice and one of its own recordings as an example."""

from dataclasses import dataclass

from pipelines.common.wording import counted
from pipelines.report import charts, drawing
from pipelines.report import vegalite as vl
from pipelines.report.blocks import Block, Picture, Text
from pipelines.report.coaching import FAULTS, Fault
from pipelines.report.wording import percent
from pipelines.store.older_runs import up_to_date
from pipelines.store.results import Results, fetch, literal

_MOST_FAULTS = 4
_RECORDING = "subject, visit, stage, file_id, recording"


@dataclass(frozen=True)
class _Kind:
    noun: str
    is_good: str
    curves: dict[str, tuple[str, str]]
    """The curves to draw, and their axes."""


_KINDS = {
    "blows": _Kind(
        "blow",
        "fev1_acceptable and fvc_acceptable",
        {"flow_volume": ("Volume, L", "Flow, L/s"), "volume_time": ("Time, s", "Volume, L")},
    ),
    "washout_tests": _Kind(
        "washout",
        "included",
        {"washout_tracer": ("Time, s", "Tracer, %"), "washout_volume": ("Time, s", "Volume, L")},
    ),
    "plethysmography_tests": _Kind(
        "body-box recording",
        "included",
        {
            "loop": ("Shift volume, L", "Flow, L/s"),
            "shutter": ("Shift volume, L", "Mouth pressure, kPa"),
        },
    ),
}


def blocks(results: Results, centre: str) -> list[Block]:
    """Nothing if the centre has sent no recordings."""
    totals, counts = {}, []
    for table in _KINDS:
        ((totals[table],),) = fetch(
            results, f"select count(*) from {_own(results, table, centre)}"
        )[1]
        sql = f"select code, count(*) from ({_faults(results, table, centre)}) group by code"
        counts += [(n, table, code) for code, n in fetch(results, sql)[1]]
    if not any(totals.values()):
        return []
    found: list[Block] = []
    for n, table, code in sorted(counts, key=lambda x: (-x[0], x[1:]))[:_MOST_FAULTS]:
        fault, noun = FAULTS[table][code], _KINDS[table].noun
        share = f"{n:,} of {counted(totals[table], noun)} ({percent(n / totals[table])})"
        found += [Text(f"{fault.name}: {share}", "heading"), Text(fault.advice)]
        found += _example(results, table, centre, code, fault)
    return found or [Text("None of the faults that we look for was found in your recordings.")]


def _own(results: Results, table: str, centre: str) -> str:
    return f"(from {up_to_date(results, table)} where centre = {literal(centre)})"


def _faults(results: Results, table: str, centre: str) -> str:
    """A query for each recording and the code of each fault that it has.

    What an over-reader accepted is no fault. A finding that names no file is about every recording
    of its stage.
    """
    own = f"(from {_own(results, table, centre)} where override is distinct from 'accept')"
    return f"""
        from (
            select {_RECORDING}, unnest(string_split(auto_rules, ' ')) as code from {own}
            union
            select own.subject, own.visit, own.stage, own.file_id, own.recording, found.code
            from {own} as own join {_own(results, "findings", centre)} as found
            on (own.subject, own.visit, own.stage) = (found.subject, found.visit, found.stage)
                and coalesce(found.file_id = own.file_id, true)
                and coalesce(found.recording = own.recording, true)
            where found.recording is not null or found.file_id is null
                or found.file_id in (select file_id from files where n_recordings = 1)
        ) where code in {list(FAULTS[table])}
    """


def _example(results: Results, table: str, centre: str, code: str, fault: Fault) -> list[Picture]:
    """The latest recording with this fault, over a good one of the same session."""
    kind, faults = _KINDS[table], _faults(results, table, centre)
    curves = f"(from curves where centre = {literal(centre)} and curve in {list(kind.curves)})"
    _, chosen = fetch(
        results,
        f"select {_RECORDING} from ({faults}) semi join {curves} using (file_id, recording) "
        f"left join (select subject, visit, visit_date from subjects where centre = "
        f"{literal(centre)}) using (subject, visit) where code = {literal(code)} "
        f"order by visit_date desc nulls last, {_RECORDING} limit 1",
    )
    if not chosen:
        return []
    subject, visit, stage, *faulty = chosen[0]
    _, good = fetch(
        results,
        f"select file_id, recording from {_own(results, table, centre)} anti join ({faults}) "
        f"using (file_id, recording) where {kind.is_good} and (subject, visit, stage) = "
        f"({', '.join(map(literal, (subject, visit, stage)))}) order by all limit 1",
    )
    legend = {fault.name: vl.ALERT} | ({"A good one of the same session": vl.GREY} if good else {})
    traces: dict[str, list[tuple[str, charts.Line]]] = {}
    for (file_id, number), ink in (*((x, vl.GREY) for x in good), (faulty, vl.ALERT)):
        own = f"file_id = {literal(file_id)} and recording = {number}"
        for curve, x, y in fetch(results, f"select curve, x, y from {curves} where {own}")[1]:
            traces.setdefault(curve, []).append((ink, zip(x, y, strict=True)))
    panels = [
        vl.panel(
            "", vl.numbers(x), vl.numbers(y), [charts.lines(traces[curve], strokeWidth=1.2)], 150
        )
        for curve, (x, y) in kind.curves.items()
        if curve in traces
    ]
    chart = vl.figure(panels, legend, columns=2, zoom="")
    return [Picture(drawing.svg(chart), f"Your subject {subject}, visit {visit}, {stage} stage.")]
