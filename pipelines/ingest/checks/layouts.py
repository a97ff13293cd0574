"""The `layouts` table, and what to say of a layout that nobody has confirmed."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pipelines.common.findings import Finding
from pipelines.common.wording import quoted
from pipelines.ingest.layout.model import Layout
from pipelines.ingest.link.catalogue import Catalogue
from pipelines.ingest.records import Reading

Row = dict[str, Any]


def layouts_table(catalogue: Catalogue, of_list: Reading | None) -> tuple[list[Row], list[Finding]]:
    files = Counter((x.centre, x.layout) for x in catalogue.files.values())
    was_read = {(x.centre, x.layout) for x in catalogue.files.values() if x.kind}
    alike: dict[tuple[str | None, str], list[Reading]] = defaultdict(list)
    for centre, reading in (*catalogue.readings, *([(None, of_list)] if of_list else ())):
        alike[centre, reading.name].append(reading)
    rows, findings = [], []
    for (centre, name), (first, *others) in alike.items():
        labels = (x for each in (first, *others) if first.is_known for x in each.layout.unread)
        unread, layout = list(dict.fromkeys(labels)), first.layout
        row = {
            "centre": centre,
            "layout": name,
            "status": first.status,
            "shape": layout.shape,
            "n_files": files[centre, name] if centre else 1,
            "confirmed_by": layout.confirmed_by,
            "confirmed_at": layout.confirmed_at,
            "unread": ", ".join(unread) or None,
            "header": first.header or None,
            "reading": _as_json([x.layout for x in (first, *others) if x.is_known]),
        }
        rows.append(row)
        if unread and first.status == "detected" and (centre, name) in was_read:
            message = f"the layout {name} is not confirmed, and leaves {quoted(unread)} unread."
            advice = "Run pft confirm to say what these columns hold."
            findings.append(
                Finding(
                    "layout_unconfirmed",
                    message,
                    centre,
                    advice=advice,
                    about=(first.header, *sorted(unread)),
                )
            )
    return rows, findings


def changed_layouts(
    now: Iterable[Row], before: Iterable[Row], files: Mapping[Any, set[str | None]]
) -> Iterator[Finding]:
    """`files` has, by centre and layout, those by which its files were read in the last run."""
    earlier = defaultdict(list)
    for row in (x for x in before if x["status"] != "held" and x["reading"]):
        earlier[row["centre"]].append(row)
    for row in now:
        centre, name, reading = row["centre"], row["layout"], row["reading"]
        if row["status"] not in ("detected", "built_in") or not (row["header"] and reading):
            continue
        names = files.get((centre, name), set())
        own = [x["reading"] for x in earlier[centre] if x["layout"] in names or not centre]
        alike = [x["reading"] for x in earlier[centre] if x["header"] == row["header"]]
        changes = [_differences(json.loads(x), json.loads(reading)) for x in own or alike]
        if changes and (any(changes) if own else all(changes)):
            told = "; ".join(max(changes, key=len)[:8])
            message = f"the layout {name} is read differently from the last run: {told}."
            advice = "Run pft confirm to check the reading and to lock it."
            yield Finding(
                "layout_changed", message, centre, advice=advice, about=(row["header"], reading)
            )


def _as_json(layouts: list[Layout]) -> str | None:
    """What decides the values. Files of one layout may show different parts of it."""
    columns = {x: meaning for own in layouts for x, meaning in own.columns.items()}
    read = {
        "columns": {x: y for x, y in columns.items() if y not in ("ignore", "unread", "comment")},
        "lines": {x: y for own in layouts for x, y in (own.parameters | own.above).items()},
        "date_order": sorted({own.date_order for own in layouts if own.date_order}),
    }
    return json.dumps(read, ensure_ascii=False) if layouts else None


def _differences(before: Row, now: Row) -> list[str]:
    was, now_is = (
        {label.casefold(): (label, x) for label, x in own["columns"].items()}
        for own in (before, now)
    )
    shared = before["lines"].keys() & now["lines"].keys()
    was |= {label: (label, before["lines"][label]) for label in shared}
    now_is |= {label: (label, now["lines"][label]) for label in shared}
    changes = []
    for key, (label, _) in (was | now_is).items():
        old, new = (own.get(key, (label, "not read"))[1] for own in (was, now_is))
        changes += [f"'{label}' was {old}, and is {new}"] * (old != new)
    if before["date_order"] and now["date_order"] and before["date_order"] != now["date_order"]:
        changes.append("the order of day and month")
    return changes
