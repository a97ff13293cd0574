"""Says whose a recording or a row is, from what its export and its path say."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pipelines.common.errors import RejectedError
from pipelines.common.findings import Doubt, Finding
from pipelines.ingest.apply.trials import has_values, taken
from pipelines.ingest.columns import Column, Columns
from pipelines.ingest.link.catalogue import Owner
from pipelines.ingest.link.paths import UNCLEAR, Hints, path_hints
from pipelines.ingest.records import Format, Identity, ReadPart
from pipelines.ingest.scan import RawFile
from pipelines.ingest.vocabulary.labels import parse_meaning
from pipelines.ingest.vocabulary.meanings import CONDITION_NAMES
from pipelines.ingest.vocabulary.words import tokens
from pipelines.settings.sections import Settings

Folder = tuple[str | None, str | None, str | None]
_PERIODS = {1.0: "day", 7.0: "week", 30.4375: "month", 365.25: "year"}
_UNCLEAR_STAGE = Finding(
    "unknown_stage",
    "its name has a word for a stage, but it is unclear whether these tests are before or after a "
    "bronchodilator. They were left out.",
    advice="Run pft confirm, give the stage in input.files, or rename it.",
    doubt=Doubt("name"),
)


class Owners:
    """The export's stage wins over the name's. The folder's subject wins over a device's own
    identifier, unless the folder is shared by several people, but never over a table's."""

    def __init__(
        self, part: ReadPart, centre: str, path: Hints, centres: Collection[str], is_shared: bool
    ) -> None:
        """`centres` are all folders, in lower case."""
        assert part.format
        self.part, self.form, self.centre, self.path = part, part.format, centre, path
        self.findings: list[Finding] = []
        self.subject, self.visit, self.stage = path.subject, path.visit, path.stage
        self.foreign_sites: set[str] = set()
        if part.rows or any(any(each.identity) for each in part.recordings):
            self._hold_against_content(centres, is_shared)
        elif not path.subject:
            raise _no_subject()

    def of(self, own: Identity) -> Owner | None:
        """None for a recording that is left out."""
        stage = own.stage or self.stage or ""
        if stage == UNCLEAR or own.site in self.foreign_sites:
            self._note(_UNCLEAR_STAGE if stage == UNCLEAR else self._foreign())
            return None
        visit = own.visit or self.visit or self._visit_at(own.elapsed_days)
        subject = self.subject or own.subject or ""
        return Owner(own.centre or self.centre, subject, visit or "", stage)

    def rows(self) -> Columns:
        rows = {name: Column.unpacked(packed) for name, packed in self.part.rows.items()}
        none = Column.constant(None, len(rows["line"]))
        own = {key: rows.get(key, none) for key in ("centre", "subject", "visit", "stage", "site")}
        rows["centre"] = own["centre"].map(lambda x: x or self.centre)
        rows["subject"] = none.map(lambda _: self.subject) if self.subject else own["subject"]
        rows["visit"] = own["visit"].map(lambda x: x or self.visit)
        if "elapsed_days" in rows:
            named = rows["elapsed_days"].map(self._visit_at)
            rows["visit"] = rows["visit"].put(~rows["visit"].filled(), named)
        in_name = None if self.stage == UNCLEAR else self.stage
        rows["stage"] = own["stage"].map(lambda x: x or in_name)
        rows.pop("site", None)
        if self.stage != UNCLEAR and not self.foreign_sites:
            return rows
        unclear = ~own["stage"].filled() & has_values(rows) & (self.stage == UNCLEAR)
        foreign = own["site"].where(self.foreign_sites.__contains__)
        for lost, found in ((unclear, _UNCLEAR_STAGE), (foreign, self._foreign())):
            if lost.any():
                self._note(found)
        return taken(rows, ~(unclear | foreign))

    def _hold_against_content(self, centres: Collection[str], is_shared: bool) -> None:
        path, named = self.path, self._all("subject")
        if not (named or path.subject):
            raise _no_subject()
        is_elsewhere = bool(path.subject and named and named != {path.subject})
        is_of_another = is_shared and not all(_holds(x, path.subject) for x in named)
        if is_elsewhere and (self.form.kind == "table" or len(named) > 1 or is_of_another):
            self.subject = None
        if is_elsewhere:
            used = "the folder's subject was" if self.subject else "the file's own were"
            message = (
                f"the subject identifiers in the file differ from its folder's; {used} used. Is "
                "it misfiled?"
            )
            advice = "If the folder is right, say so with input.path_pattern." * is_of_another
            self._note(Finding("subject_mismatch", message, advice=advice))
        # A person's folder is of one visit, so it cannot name those of several days or people.
        has_many_days = max(len(self._all("visit_date")), len(self._all("elapsed_days"))) > 1
        if path.subject and not path.is_visit_stated and (has_many_days or not self.subject):
            self.visit = None
        # Rows with their own agents or times need no stage from a name like `methacholine.csv`.
        if path.stage not in ("pre", "post", UNCLEAR) and any(map(self._all, CONDITION_NAMES)):
            self.stage = None
        if sites := self._all("site"):
            self.foreign_sites = sites - self._own_sites(sites, centres)

    def _own_sites(self, sites: set[str], centres: Collection[str]) -> set[str]:
        """The folder's name; or else one code, such as `040`, that most of the people have."""
        if named := {site for site in sites if site.casefold() == self.centre.casefold()}:
            return named
        pairs = {(x.identity.site, x.identity.subject) for x in self.part.recordings}
        if "site" in self.part.rows:
            columns = (
                Column.unpacked(self.part.rows.get(x, self.part.rows["site"]))
                for x in ("site", "subject")
            )
            pairs.update(Column.zipped(list(columns)).levels)
        people = Counter(site for site, _ in pairs if site)
        ((site, count),) = people.most_common(1)
        return {site} if 2 * count > people.total() and site.casefold() not in centres else set()

    def _all(self, key: str) -> set[Any]:
        in_rows = self.part.rows[key].levels if key in self.part.rows else ()
        return {*in_rows, *(getattr(each.identity, key) for each in self.part.recordings)} - {None}

    def _visit_at(self, days: float | None) -> str | None:
        if days is None:
            return None
        factor = next(iter(_meanings(self.form, "elapsed_days").values()), None) or 1.0
        return f"{_PERIODS[factor]} {np.round(days / factor, 9) + 0:.10g}"

    def _foreign(self) -> Finding:
        label = next(iter(_meanings(self.form, "site")), "")
        message = f"rows were left out in which '{label}' names another centre than the folder."
        advice = 'Run pft confirm, or map that column to "centre" or to "ignore" in input.columns.'
        return Finding("centre_column", message, advice=advice, doubt=Doubt("meaning", label))

    def _note(self, found: Finding) -> None:
        if found not in self.findings:
            self.findings.append(found)


def shared_folders(
    files: Iterable[RawFile], parts: Mapping[str, Sequence[ReadPart]], settings: Settings
) -> set[Folder]:
    """Each centre and folder whose recordings name several people, as a zip's `export/` does."""
    people: dict[Folder, set[str | None]] = defaultdict(set)
    for raw in files:
        for part in parts.get(raw.file_id, ()):
            named = {each.identity.subject for each in part.recordings} - {None}
            if named and not (own := settings.of(raw.centre).input).path_pattern:
                path = path_hints(raw.inner, part.member, own)
                people[raw.centre, path.subject, path.visit] |= {
                    path.subject if _holds(x, path.subject) else x for x in named
                }
    return {folder for folder, named in people.items() if len(named) > 1}


def _meanings(form: Format, quantity: str) -> dict[str, float | None]:
    """The labels that have this quantity, with what their unit is worth."""
    parsed = {x: parse_meaning(text) for x, text in form.reading.layout.meanings.items()}
    return {label: x.factor for label, x in parsed.items() if x and x.quantity == quantity}


def _no_subject() -> RejectedError:
    return RejectedError(
        "no_subject",
        "neither its content nor its path names a subject",
        advice="Run pft confirm, move it to <centre>/<subject>/<visit>/, or set input.path_pattern",
        doubt=Doubt("subject"),
    )


def _holds(identifier: str | None, subject: str | None) -> bool:
    """As `ST-014-post` holds `14`."""
    whole, part = (" ".join(x.lstrip("0") for x in tokens(y or "")) for y in (identifier, subject))
    return f" {part} " in f" {whole} "
