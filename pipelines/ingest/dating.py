"""Gives a visit to recordings and values whose file and path name none."""

from collections import defaultdict

from pipelines.common.findings import Row, finding
from pipelines.ingest.catalogue import Catalogue


def assign_visits(catalogue: Catalogue, listed: list[Row]) -> None:
    """Visit `1`, unless the dates say otherwise: tests of different days are never one visit."""
    listed_on: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for row in listed:
        if "visit_date" in row:
            listed_on[row["centre"], row["subject"]][row["visit_date"]] = row.get("visit", "1")
    open_entries = [x for x in (*catalogue.recordings, *catalogue.rows) if x["visit"] is None]
    days: dict[tuple[str, str], set[str]] = defaultdict(set)
    for entry in open_entries:
        if entry.get("visit_date"):
            days[entry["centre"], entry["subject"]].add(entry["visit_date"])

    by_date = set()
    for entry in open_entries:
        who, day = (entry["centre"], entry["subject"]), entry.get("visit_date")
        visits = listed_on.get(who, {})
        if day in visits:
            entry["visit"] = visits[day]
        elif day and (len(days[who]) > 1 or len(visits) > 1):
            entry["visit"] = day
            by_date.add(who)
        else:
            entry["visit"] = "1"
        file = catalogue.files[entry["file_id"]]
        if file.get("subject") and len(days.get(who, ())) <= 1:
            file["visit"] = entry["visit"]
    message = (
        "tests of several days came without a visit, so each day became a visit named by its "
        "date. To name them, give visit and visit_date in subjects.csv."
    )
    for centre, subject in sorted(by_date):
        catalogue.findings.append(
            finding("warning", "visit_by_date", message, centre=centre, subject=subject)
        )
