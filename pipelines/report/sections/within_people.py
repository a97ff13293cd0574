"""Each centre's change within people, where a new device or unit shows as a step."""

import math

from pipelines.common.ordering import natural
from pipelines.report import courses
from pipelines.report import vegalite as vl
from pipelines.report.blocks import Figure
from pipelines.report.context import Context
from pipelines.report.wording import number
from pipelines.store.results import identifier, literal

# fmt: off
_MEASURES = (
    "fev1_l", "fvc_l", "dlco_mmol_min_kpa", "tlc_l", "lci", "sreff_kpa_s", "frc_pleth_l", "frc_l",
    "rv_l", "va_l", "pef_l_s", "fef25_75_l_s", "vc_l", "ic_l",
)
# fmt: on
_FEWEST_PEOPLE = 3
_MOST_PANELS = 3
_LEAST_RANGE_PCT = 10
# By centre, the visit, the people, and their median change in per cent.
_Courses = dict[str, list[tuple[str, int, float]]]


def figure(context: Context) -> list[Figure]:
    if not context.has_schedule:
        return []
    changes = _changes(context)
    centres = sorted({centre for own in changes.values() for centre in own}, key=natural)
    found = context.rows("select centre from findings where code = 'centre_step'")
    stepped = {centre for (centre,) in found}
    if len(centres) < (1 if stepped else 2):
        return []
    few = len(centres) <= len(vl.COLOURS)
    named = [centre for centre in centres if few or centre in stepped]
    colours = {centre: vl.colour(at) for at, centre in enumerate(named)}
    # Where a centre has a step, the measures that show it best are drawn.
    measures = sorted(changes, key=lambda name: -_largest(changes[name], stepped))
    columns = min(max(len(measures), 2), _MOST_PANELS)
    panels = [_panel(context, x, changes[x], colours, stepped, columns) for x in measures[:columns]]
    legend = {context.words.value("centre", centre): fill for centre, fill in colours.items()}
    note = (
        "The median change from each person's own first value, over all visits; "
        f"{context.cohort().stage} stage. A point needs {_FEWEST_PEOPLE} people. A centre that "
        "leaves the others may have changed its device, its unit or its procedure."
        + " Thick lines are centres at which a step or drift was found."
        * bool(stepped)
    )
    chart = vl.figure(panels, legend | ({} if few else {"other centres": vl.GREY}), columns)
    return [Figure("Change within people, by centre", chart, note)]


def _changes(context: Context) -> dict[str, _Courses]:
    cohort = context.cohort()
    names = [column for name in _MEASURES if (column := cohort.ours(name))]
    order = ", ".join(map(literal, cohort.schedule.order))
    rows = context.rows(f"""
        with measured as (
            unpivot (
                select centre, subject, visit, list_position([{order}], visit) as place,
                    {", ".join(map(identifier, names))}
                from visits where stage = {literal(cohort.stage)}
            ) on columns(* exclude (centre, subject, visit, place)) into name measure value value
        ), firsts as (
            select centre, subject, measure, arg_min(value, place) as first from measured
            group by all having count(*) > 1 and first > 0
        )
        select measure, centre, visit, count(*) as n, median(100 * (value / first - 1))
        from measured join firsts using (centre, subject, measure)
        group by measure, centre, visit, place having n >= {_FEWEST_PEOPLE} order by place
    """)
    found: dict[str, _Courses] = {name: {} for name in names}
    for measure, centre, visit, n, change in rows:
        found[measure].setdefault(centre, []).append((visit, n, change))
    return {name: own for name, own in found.items() if any(len(x) > 1 for x in own.values())}


def _largest(changes: _Courses, centres: set[str]) -> float:
    """As a log ratio, so that halving counts as much as doubling."""
    own = (pct for centre in centres for _, _, pct in changes.get(centre, ()))
    return max((abs(math.log1p(pct / 100)) for pct in own if pct > -100), default=0)


def _panel(
    context: Context,
    measure: str,
    changes: _Courses,
    colours: dict[str, str],
    stepped: set[str],
    columns: int,
) -> vl.Spec:
    words = context.words
    present = {visit for course in changes.values() for visit, _, _ in course}
    visits = words.values("visit", [x for x in context.cohort().schedule.order if x in present])
    # Lines that are drawn later lie on top.
    ordered = sorted(changes, key=lambda centre: (centre in stepped, natural(centre)))
    rows = [
        {"x": visits[visit], "y": change, "detail": at, "colour": colours.get(centre, vl.GREY)}
        | {"thickness": 3.5 if centre in stepped else 1.3}
        | {"tooltip": f"{words.value('centre', centre)}, n = {n:,}: {number(change, 1)}%"}
        for at, centre in enumerate(ordered)
        for visit, n, change in changes[centre]
    ]
    ink = vl.own("colour")
    # Without a least range, differences of a per cent would look like steps.
    span = [{"y": -_LEAST_RANGE_PCT}, {"y": _LEAST_RANGE_PCT}]
    layers = [
        vl.level(0),
        vl.layer("rule", span, "y", opacity=0),
        vl.layer(
            "line", rows, "x y detail", stroke=ink, strokeWidth=vl.own("thickness"), order=False
        ),
        vl.layer("point", rows, "x y tooltip", fill=ink, stroke=None, size=30),
    ]
    x = courses.visit_axis(list(visits.values()), room=110 // columns)
    return vl.panel(words.name(measure), x, vl.numbers("Change from first value, %"), layers)
