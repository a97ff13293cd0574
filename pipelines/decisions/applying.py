"""Takes in a study's data with every decision applied."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pipelines.common.findings import Finding
from pipelines.decisions import withdrawal
from pipelines.decisions.attachments import attached
from pipelines.decisions.corrections import (
    apply_corrections,
    lapsed_corrections,
    people_named,
    tests_left_behind,
)
from pipelines.decisions.entries import Entries, Entry, Person, Place, of_people
from pipelines.decisions.findings import settled_answers, statuses
from pipelines.decisions.privacy import without_personal
from pipelines.decisions.rows import Decision, read_all
from pipelines.decisions.verdicts import Target, match_verdicts
from pipelines.ingest.intake import Amendments, Intake, take_in
from pipelines.ingest.link.catalogue import Catalogue, VisitKey
from pipelines.ingest.link.subject_list import SubjectList
from pipelines.ingest.records import ReadPart
from pipelines.ingest.scan import RawFile
from pipelines.ingest.study import StudyFiles
from pipelines.settings.sections import Settings
from schemas.inputs import VERDICTS

_KINDS = dict.fromkeys(VERDICTS, "verdict") | dict.fromkeys(("ask", "close"), "answer")


@dataclass(frozen=True)
class Decided(Intake):
    decisions: Sequence[Decision]
    """Every row that could be read, with its status."""
    verdicts: Mapping[Target, Sequence[Decision]]
    corrected: Sequence[Entry]
    """The rows and recordings that corrections have changed."""
    withdrawn: Mapping[Person, set[str]]
    """By centre and subject, the ids of the raw files that hold their data."""
    lists_withdrawn: bool
    """Whether the subject list has a row for one of them."""

    @property
    def former_names(self) -> dict[Person, set[Place]]:
        """For each person to whom data were refiled, where the exports file those."""
        places = defaultdict(set)
        for each in (x for x in self.corrected if x.source[:2] != x.now[:2]):
            places[each.now[:2]].add(each.source)
        return dict(places)

    def withdrawn_keys(self) -> set[tuple[str | None, ...]]:
        """Of the people, and of what earlier runs may hold of them under another identifier."""
        former = self.former_names
        places = {x for person in self.withdrawn for x in former.get(person, ())}
        visits = {x[:3] if x.visit else x[:2] for x in places}
        return {*self.withdrawn, *visits}

    def refiled_visits(self) -> set[tuple[str, ...]]:
        moved = (x for x in self.corrected if x.source != x.now)
        return {(*x[:2], x.visit) for each in moved for x in (each.source, each.now) if x.visit}

    def vacated_stages(self) -> set[Place]:
        """Their values were moved by a correction, and are not lost."""
        moved = [x for x in self.corrected if x.source != x.now and x.kind != "listed"]
        return {x.source for x in moved}.difference(x.now for x in moved)

    def centres_that_sent(self) -> set[str]:
        """Also those whose data have all been withdrawn or refiled."""
        emptied = (centre for (centre, _), files in self.withdrawn.items() if files)
        moved = (x.source.centre for x in self.corrected if x.source.centre != x.now.centre)
        return {*self.catalogue.centres, *emptied, *moved}

    def corrected_visits(self) -> dict[VisitKey, list[str]]:
        """The ids of the corrections on each visit. An empty visit stands for all of a person's."""
        visits: dict[VisitKey, set[str]] = defaultdict(set)
        for each in self.corrected:
            for place in (each.source, each.now):
                visits[place.centre, place.subject, place.visit or ""].update(
                    each.edited_by.values()
                )
        return {key: sorted(ids) for key, ids in visits.items()}


def take_in_decided(
    study: Path,
    files: Sequence[RawFile],
    parts: Mapping[str, Sequence[ReadPart]],
    lists: StudyFiles,
    settings: Settings,
) -> Decided:
    rows, unread = read_all(lists.overrides, settings)
    amended = Amended(rows, settings)
    intake = take_in(files, parts, lists, settings, amendments=amended)
    judged = attached(amended.rows["verdict"], study)
    verdicts = match_verdicts(judged, intake.catalogue, amended.as_sent)
    decisions = [*amended.settled, *map(amended.with_withdrawn_owner, verdicts.decisions)]
    findings = [
        *(*unread, *amended.findings, *_faults(decisions)),
        *(x for x in verdicts.findings if not amended.is_of_withdrawn_samples(x)),
    ]
    decisions, findings = without_personal(decisions, findings, amended.held, settings)
    findings = [
        x for x in (*intake.findings, *findings) if (x.centre, x.subject) not in amended.held
    ]
    return Decided(
        **vars(replace(intake, overrides=verdicts.overrides, findings=findings)),
        decisions=decisions,
        verdicts=verdicts.on,
        corrected=amended.corrected,
        withdrawn=withdrawal.raw_files(amended.held, amended.as_sent.files, files),
        lists_withdrawn=amended.lists_withdrawn,
    )


class Amended(Amendments):
    """Corrects and then withdraws, so a person's refiled tests are withdrawn with them."""

    as_sent: Catalogue
    """Without its rows."""

    def __init__(self, rows: Sequence[Decision], settings: Settings) -> None:
        self.settings = settings
        self.rows: dict[str | None, list[Decision]] = defaultdict(list)
        for row in rows:
            self.rows[None if row.fault else _KINDS.get(row.action or "", row.action)].append(row)
        answers = list(settled_answers(self.rows["answer"]))
        withdrawals = (replace(x, status="applied") for x in self.rows["withdraw"])
        self.settled = [*self.rows[None], *answers, *withdrawals]
        self.findings: list[Finding] = []
        self.corrected: list[Entry] = []
        self.held: dict[Person, set[str]] = {}
        self.given_up: dict[Person, Person] = {}
        """Identifiers under which nothing is filed any more, and who has their data."""
        self.lists_withdrawn = False
        self._withdrawn_samples: dict[str | None, Person] = {}
        super().__init__(frozenset(x for x, now in statuses(answers).items() if now == "closed"))

    def apply(self, catalogue: Catalogue, listed: SubjectList) -> tuple[Catalogue, SubjectList]:
        self.as_sent = replace(catalogue, rows=catalogue.rows.iloc[:0].copy())
        if self.rows["correct"]:
            entries, corrections = self.correct(catalogue, listed)
            self.settled += corrections
            self.findings += lapsed_corrections(corrections)
            self.findings += tests_left_behind(corrections, entries)
            self.corrected = [x for x in entries.all if x.edited_by]
            moved = {x.source[:2]: x.now[:2] for x in self.corrected}
            self.given_up = {x: now for x, now in moved.items() if not entries.at(Place(*x))}
            catalogue, listed = entries.edited()
        return self._withdraw(catalogue, listed) if self.rows["withdraw"] else (catalogue, listed)

    def correct(
        self, catalogue: Catalogue, listed: SubjectList, *others: Person
    ) -> tuple[Entries, list[Decision]]:
        """The entries of the people whom the corrections name, and of these others."""
        rows = self.rows["correct"]
        entries = Entries(catalogue, listed, {*people_named(rows), *others}, self.settings)
        return entries, apply_corrections(rows, entries, self.rows["withdraw"])

    def _withdraw(self, catalogue: Catalogue, listed: SubjectList) -> tuple[Catalogue, SubjectList]:
        people = {x.person for x in self.rows["withdraw"]}
        self.held = withdrawal.files_of(people, catalogue, self.settings)
        for former, ids in withdrawal.files_of(self.given_up, catalogue, self.settings).items():
            if self.given_up[former] in people:
                self.held[self.given_up[former]] |= ids
        own = listed.rows[of_people(listed.rows, people)]
        known = {*zip(own.centre, own.subject, strict=True), *filter(self.held.get, people)}
        self.lists_withdrawn = bool(len(own))
        self.findings += withdrawal.of_nobody(self.rows["withdraw"], known)
        for each in (x for x in catalogue.recordings if x.owner[:2] in people):
            self._withdrawn_samples[each.content.signal_id or ""] = each.owner[:2]
        return withdrawal.without(self.held, catalogue, listed)

    def with_withdrawn_owner(self, row: Decision) -> Decision:
        owner = self._withdrawn_samples.get(row.signal_id) if row.status == "lapsed" else None
        return replace(row, centre=owner[0], subject=owner[1]) if owner else row

    def is_of_withdrawn_samples(self, lapsed: Finding) -> bool:
        return any(signal_id in self._withdrawn_samples for signal_id in lapsed.about or ())


def _faults(decisions: Sequence[Decision]) -> Iterator[Finding]:
    for row in (x for x in decisions if x.fault):
        what = "correction" if row.action == "correct" else "override"
        yield row.finding("override_unmatched", f"the {what} was not applied, as {row.fault}.")
