"""Keeps out of the results what a decision says and the results must not."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from pipelines.common.findings import Finding
from pipelines.decisions.entries import Person, Place
from pipelines.decisions.rows import JUDGED_APART, Decision
from pipelines.decisions.values import DETAILS
from pipelines.ingest.link.identifiers import is_named
from pipelines.settings.sections import Settings
from schemas.inputs import ACTIONS
from schemas.measures import MEASURES


def without_personal(
    decisions: Sequence[Decision],
    findings: Sequence[Finding],
    withdrawn: Collection[Person],
    settings: Settings,
) -> tuple[list[Decision], list[Finding]]:
    """An identifier that is withheld as a name stays withheld when a decision names it."""
    named = {x.person for x in decisions if is_named(x.centre, x.subject, settings)}
    return [_published(x, named, withdrawn, settings) for x in decisions], [
        replace(x, subject=None, visit=None) if (x.centre, x.subject) in named else x
        for x in findings
    ]


def _published(
    row: Decision, named: Collection[Person], withdrawn: Collection[Person], settings: Settings
) -> Decision:
    if row.action not in ACTIONS:
        row = replace(row, action=None)
    if row.field not in (None, *JUDGED_APART, *Place._fields, *MEASURES, *DETAILS) and row.fault:
        # It may be a blinded column, or a personal one.
        row = replace(row, field=None)
    is_exact_age = row.field == "age" and settings.of(row.centre).privacy.age_step_years
    is_name = row.field == "subject" and any(
        is_named(row.centre, x and x.rpartition("/")[2], settings) for x in (row.old, row.new)
    )
    if row.fault or is_exact_age or is_name or row.person in withdrawn:
        row = replace(row, old=None, new=None)
    if row.person in named:
        reason = row.reason and row.reason.replace(row.person[1], "…")
        row = replace(row, subject=None, visit=None, reason=reason)
    return row
