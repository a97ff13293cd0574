"""Makes every declared code occur, with each of its severities.

A case is named `code:severity`. The modules `of_*.py` hold them, in up to three dictionaries:

- `OF_A_CENTRE`: the files of one centre in a shared study. The key "list" holds its rows of the
  subject list, for subject 1 unless they say otherwise, and "settings" its part of study.toml.
- `OF_A_STUDY`: functions that need a study of their own, and yield it after every run.
- `IN_PYTHON`: functions that return or raise a code which never reaches a table.
"""

import importlib
import re
from pathlib import Path

import msgspec
import pytest

from pft_core.common import UnmeasurableError
from pipelines.common.errors import Refusal, RejectedError
from pipelines.common.findings import Finding, finding_rows
from pipelines.settings.describe import sections
from schemas.findings import AREAS, CODES
from schemas.rules import RULES
from tests.pipelines.findings.inputs import (
    ndd,
    patched,
)
from tests.pipelines.findings.of_signals import loops
from tests.studies import Study, cli


def gathered(name):
    files = sorted(Path(__file__).parent.glob("of_*.py"))
    modules = (importlib.import_module(f"tests.pipelines.findings.{x.stem}") for x in files)
    return {case: made for x in modules for case, made in getattr(x, name, {}).items()}


OF_A_CENTRE, OF_A_STUDY, IN_PYTHON = map(gathered, ("OF_A_CENTRE", "OF_A_STUDY", "IN_PYTHON"))
LISTED = ("subject", "visit", "sex", "age", "birth_date", "height_cm", "weight_kg", "ethnicity")


def seen(study):
    """Each case with its centre. A file that is ignored without a finding counts as info."""
    found = {(f"{x['code']}:{x['severity']}", x["centre"]) for x in study.rows("findings")}
    told = {(x["code"], x["file_id"]) for x in study.rows("findings")}
    quiet = (
        x for x in study.rows("files", status="ignored") if (x["code"], x["file_id"]) not in told
    )
    return found | {(f"{x['code']}:info", x["centre"]) for x in quiet}


def centre_of(case):
    return f"c{list(OF_A_CENTRE).index(case)}x"


@pytest.fixture(scope="module")
def centres(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("centres"))
    settings, listed = ["[airway]\nenabled = false"], [("centre", *LISTED)]
    for case, files in OF_A_CENTRE.items():
        centre = centre_of(case)
        for name, content in files.items():
            if name == "settings":
                settings.append(f"[centres.{centre}]\n{content}")
            elif name == "list":
                rows = ({"subject": 1} | row for row in content)
                listed += [(centre, *(str(row.get(x, "")) for x in LISTED)) for row in rows]
            else:
                study.write(f"raw/{centre}/{name}", content() if callable(content) else content)
    study.write("subjects.csv", "".join(f"{','.join(row)}\n" for row in listed))
    with patched():
        return study.settings("\n".join(settings)).run()


@pytest.fixture(scope="module")
def in_centres(centres):
    return seen(centres)


# It is published as `ndd_skipped`.
CAUGHT_BY_A_READER = {"no_curve": ndd(curve=False)}


@pytest.mark.parametrize("case", OF_A_CENTRE)
def test_a_centres_files_give_the_code(in_centres, case):
    assert case in {found for found, centre in in_centres if centre == centre_of(case)}


@pytest.mark.parametrize("runs", OF_A_STUDY, ids=lambda runs: runs.__name__)
def test_a_study_gives_the_codes(study, no_report, runs):
    found = {case for ran in runs(study) for case, _ in seen(ran)}
    assert set(OF_A_STUDY[runs]) - found == set()


@pytest.mark.parametrize("code", IN_PYTHON)
def test_a_function_gives_the_code(code):
    try:
        found = IN_PYTHON[code]()
    except UnmeasurableError as error:
        found = error.code
    assert found == code


@pytest.mark.parametrize("code", CAUGHT_BY_A_READER)
def test_a_reader_raises_the_code(study, monkeypatch, code):
    raised, init = [], RejectedError.__init__

    def recording(self, *arguments, **named):
        init(self, *arguments, **named)
        raised.append(self.code)

    monkeypatch.setattr(RejectedError, "__init__", recording)
    cli("check", study.write("raw/a/export", CAUGHT_BY_A_READER[code]).path, "--workers", "0")
    assert code in raised


def test_every_declared_code_and_severity_has_a_case():
    raised = [f"{code}:error" for code in (*IN_PYTHON, *CAUGHT_BY_A_READER)]
    cases = {*OF_A_CENTRE, *(case for own in OF_A_STUDY.values() for case in own), *raised}
    wanted = CODES.values()
    assert cases == {f"{code.name}:{severity}" for code in wanted for severity in code.severities}
    assert sum(len(area.codes) for area in AREAS) == len(CODES)


def test_what_a_centre_is_told_names_no_setting_and_no_command(centres):
    names = (f"{x}.{each.name}" for x, described in sections().items() if x for each in described)
    ours = re.compile("|".join([*map(re.escape, names), r"pft [a-z]+ -|Run pft|study\.toml"]))
    asked = (x for x in centres.rows("findings") if CODES[x["code"]].question)
    told = {x["detail"].removesuffix(x["advice"] or "") for x in asked}
    assert len(told) > 50
    assert sorted(filter(ours.search, told)) == []


def test_each_automatic_reason_has_declared_rules(centres):
    for name, rules in RULES.items():
        rows = centres.rows(name)
        assert all(bool(row["auto_reason"]) == bool(row["auto_rules"]) for row in rows)
        fired = {rule for row in rows for rule in (row["auto_rules"] or "").split()}
        assert fired & set(rules)
        assert fired <= {*rules, *CODES}


def test_what_is_not_declared_is_refused():
    for make in (
        lambda: Finding("no_such_code", "x"),
        lambda: Finding("sigh", "x", severity="error"),
        lambda: Refusal("no_such_code", "x"),
    ):
        with pytest.raises(ValueError, match="not declared"):
            make()


def test_advice_is_published_and_survives_the_cache():
    found = Finding("leak", "it leaks.", "a", "1", line=3, severity="warning", advice="Look.")
    assert msgspec.json.decode(msgspec.json.encode(found), type=Finding) == found
    (row,) = finding_rows([found], {})
    assert row["message"] == "a/1, line 3: it leaks. Look."
    assert (row["place"], row["detail"], row["severity"]) == (
        "line 3",
        "it leaks. Look.",
        "warning",
    )


def test_a_letter_asks_the_declared_question_without_advice_or_own_affairs(study, no_report):
    study.settings("[centres.nowhere.input]\nbtps_factor = 1.1").write(
        "raw/a/1/1/x.csv", loops("")()
    )
    cli("check", study.path, "--workers", "0")
    (letter,) = (path.read_text() for path in (study.path / "results/questions").iterdir())
    assert CODES["no_ambient_pressure"].question in letter
    assert "barometric pressure" in letter
    assert "plethysmography.ambient_kpa" not in letter
    assert "plethysmography.ambient_kpa" in study.run().row("files")["reason"]
    published = study.row("findings", code="no_ambient_pressure")
    assert "plethysmography.ambient_kpa" in published["message"]
