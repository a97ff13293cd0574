"""Writes reviews, and works them by keyboard."""

import csv
import json
import re
import shutil
from pathlib import Path

from tests.studies import cli


def review(study, *flags):
    finished = cli("review", study, *flags)
    assert finished.status == 0, finished.err
    return Path(finished.out.strip())


def settings_of(path):
    return json.loads(re.search(r"<script>startReview\((.*)\);", path.read_text("utf-8"))[1])


def queued(study, *flags):
    """Method, centre, subject and causes of each recording."""
    return [(x[1], x[2], x[3], x[8]) for x in settings_of(review(study, *flags))["items"]]


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def saved_by(page, *keys):
    with page.expect_download() as download:
        press(page, *keys)
    with Path(download.value.path()).open(encoding="utf-8-sig", newline="") as stream:
        return download.value, list(csv.DictReader(stream))


def hand_in(page, study):
    """Saves the decisions into the study, and gives their rows."""
    download, rows = saved_by(page, "s")
    shutil.copy(download.path(), study.path / "overrides" / download.suggested_filename)
    return rows
