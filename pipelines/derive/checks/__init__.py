"""Checks across the visits and stages of a study. They only warn, and read no covariate."""

from collections.abc import Iterator
from datetime import date

import pandas as pd

from pipelines.common.findings import Finding
from pipelines.derive.checks.changes import changes_over_visits
from pipelines.derive.checks.ratios import impossible_ratios
from pipelines.derive.checks.responses import reversed_responses
from pipelines.derive.checks.schedule import missed_visits
from pipelines.ingest.intake import Intake
from pipelines.settings.sections import Settings


def check_study(
    stages: pd.DataFrame,
    roles: pd.DataFrame,
    intake: Intake,
    settings: Settings,
) -> Iterator[Finding]:
    """`stages` and `roles` have a row for each row of `visits`."""
    changes = list(changes_over_visits(stages, roles, settings.study.visits))
    yield from changes
    # A slip in one value is both a change and a wrong ratio, and needs one question.
    asked = {x.keys for x in changes}
    yield from (x for x in impossible_ratios(stages) if x.keys not in asked)
    yield from reversed_responses(stages, roles)
    yield from missed_visits(intake, settings.study.visits, date.today())
