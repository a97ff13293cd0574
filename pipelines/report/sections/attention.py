"""What somebody should act on this morning."""

from pipelines.common.ordering import natural
from pipelines.report import links
from pipelines.report.blocks import Block, Cell, Grid, Link, Marked, Text
from pipelines.report.context import Context
from pipelines.store.older_runs import up_to_date

_OPEN_ROWS = 20
_MOST_ROWS = 1000
_BY_SEVERITY = "list_position(['error', 'warning', 'info'], severity)"


def blocks(context: Context) -> list[Block]:
    found: list[Block] = [*context.problems, *context.alerts]
    kinds = context.rows(
        "select severity, code, string_agg(distinct centre, ', ' order by centre), count(*) as n "
        f"from findings group by severity, code order by {_BY_SEVERITY}, n desc, code"
    )
    urgent = sum(n for severity, _, _, n in kinds if severity != "info")
    if not urgent:
        found.append(Text("There are no errors or warnings."))
    if urgent > _OPEN_ROWS:
        rows = [
            [_severity(severity), code.replace("_", " "), centres or "", f"{n:,}"]
            for severity, code, centres, n in kinds
        ]
        header = ("Severity", "Finding", "Centres", "Number")
        found.append(Grid("Findings by kind", header, rows, text_columns=3, numbered=False))
    return [
        *found,
        _listed(context, "Errors and warnings", "severity <> 'info'", urgent > _OPEN_ROWS),
        _listed(context, "For information", "severity = 'info'", True),
    ]


def _listed(context: Context, title: str, condition: str, folded: bool) -> Grid:
    # A flood of one kind must not push the rare kinds off the list.
    found = context.rows(
        "from (select severity, centre, subject, visit, stage, concat_ws(': ', place, detail), "
        f"message, count(*) over () from {up_to_date(context.results, 'findings')} "
        f"where {condition} order by row_number() over (partition by code order by "
        f"centre, subject, message), code limit {_MOST_ROWS}) "
        f"order by {_BY_SEVERITY}, subject, message"
    )
    by_centre: dict[str, list[list[Cell]]] = {}
    for severity, centre, subject, visit, stage, words, _, _ in found:
        by_centre.setdefault(centre or "", []).append(
            [
                _severity(severity),
                Link(subject, links.to_subject(centre, subject)) if centre and subject else "",
                "\u00a0".join(filter(None, (visit, subject and stage))),
                words,
            ]
        )
    rows: list[list[Cell]] = []
    for centre in sorted(by_centre, key=natural):
        rows += [[centre or "The study as a whole"], *by_centre[centre]]
    total = found[0][-1] if found else 0
    note = "An error means that data were lost." if "<>" in condition else ""
    if total > len(found):
        note += f" These are {len(found):,} of them; the table findings has them all."
    header = ("Severity", "Subject", "Visit", "What to do")
    return Grid(f"{title} ({total:,})", header, rows, note, None, 4, folded, numbered=False)


def _severity(severity: str) -> Cell:
    return Marked(severity) if severity == "error" else severity
