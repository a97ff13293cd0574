"""Every count in the demo's report, against SQL on the published files that uses no code of ours.

A table with a count that nothing here accounts for fails the test.
"""

import re
from typing import NamedTuple

import duckdb
import pytest

from pipelines.settings.labels import Labels
from schemas.rules import RULES
from tests.pipelines.report.helpers import report_of, section, sheets_of

COUNT = re.compile(r"([\d,]+)(?: / ([\d,]+))?(?: \([<>]?\d+%\))?")
FIRST = "visits where visit = '1' and stage = 'pre'"
PATIENTS = "visits where diagnosis <> 'healthy' and stage = 'pre'"
VISITS = {"Baseline": "1", "Month 4": "2", "Month 8": "3", "Month 12": "4"}
OWN_COLUMNS = {"Emphysema on CT (LAA-950), %": "laa950_pct", "Treatment arm": "arm"}
LEVELS = {"no obstruction": "none", "response found": "ok"}
CT = {"none": "laa950_pct < 6", "moderate": "laa950_pct >= 6 and laa950_pct < 14"}
CT |= {"severe": "laa950_pct >= 14", "any": "laa950_pct >= 6"}


class Cell(NamedTuple):
    title: str
    heading: str
    """The subheading above its row."""
    row: list
    column: str


class Truth:
    def __init__(self, study):
        self.db = duckdb.connect()
        for path in (study / "results/latest").glob("*.parquet"):
            self.db.execute(f"create table {path.stem} as from read_parquet(?)", [str(path)])
        names = [row[0] for row in self.db.execute("describe visits").fetchall()]
        self.columns = {Labels().column(x): x for x in names} | OWN_COLUMNS
        self.columns |= {Labels().with_unit(x): x for x in names}
        self.sheets = sheets_of(report_of(study))

    def n(self, source, *conditions):
        where = " and ".join(f"({x})" for x in conditions) or "true"
        return self.db.execute(f"select count(*) from (from {source}) where {where}").fetchall()[0][
            0
        ]

    def known(self, words):
        return f"{self.columns[words]} is not null"

    def tables(self):
        for name, title, _ in self.sheets["Contents"][1:]:
            yield title, self.sheets.get(f"{name} as printed") or self.sheets[name]


@pytest.fixture(scope="module")
def truth(demo_study):
    return Truth(demo_study)


def is_group(words, column="diagnosis"):
    if words in ("All", "Missing"):
        return "true"
    return f"{column} is null" if words == "(missing)" else f"{column} = '{words.lower()}'"


def described(truth, cell):
    """The tables with a column for each diagnosis."""
    source, label = FIRST, cell.row[0]
    if cell.title.startswith("GOLD"):
        source = "visits where visit = '1' and stage = 'post'"
    if cell.title.startswith("Methacholine"):
        source = "visits semi join challenge using (centre, subject, visit) where stage = 'pre'"
    name, _, level = label.partition(": ")
    if label == "People":
        condition = "true"
    elif cell.column == "Missing":
        condition = f"not {truth.known(cell.heading or name)}"
    elif cell.heading:
        side = "= 'above'" if "not" in label else "= 'below'" if "first" in label else "is null"
        condition = f"pc20_mg_ml is not null and challenge_censored {side}"
    else:
        stored = LEVELS.get(level, level).lower().replace(" ", "_")
        condition = f"{truth.columns[name]} = '{stored}'"
    return truth.n(source, is_group(cell.column), condition)


def participants(truth, cell):
    people = f"(select list(visit) as seen from {PATIENTS} and {is_group(cell.column, 'arm')} "
    people += "group by centre, subject)"
    if cell.row[0] == "People":
        return truth.n(people)
    label, _, what = cell.row[0].partition(": ")
    seen, later = f"'{VISITS[label]}' in seen", f"list_max(seen) >= '{VISITS[label]}'"
    conditions = {"seen": seen, "not seen then or later": f"not {later}"}
    return truth.n(people, conditions.get(what, f"not {seen} and {later}"))


def at_visit(truth, cell, arm, with_baseline):
    known = truth.known(cell.heading)
    started = f"(centre, subject) in (select (centre, subject) from {FIRST} and {known})"
    here = f"visit = '{VISITS[cell.row[0]]}'"
    return truth.n(
        PATIENTS, here, is_group(arm, "arm"), known, started if with_baseline else "true"
    )


def differences(truth, cell):
    return tuple(at_visit(truth, cell, arm, True) for arm in cell.row[1].split(" − "))


def means(truth, cell):
    return at_visit(truth, cell, cell.row[1], cell.column == "With baseline")


def variation(truth, cell):
    own = f"{is_group(cell.row[0], 'arm')} and {truth.known(cell.heading)}"
    return truth.n(
        f"(select 1 from {PATIENTS} and {own} group by centre, subject having count(*) > 1)"
    )


def compared(truth, cell):
    used = f"diagnosis is not null and {truth.known(cell.row[0])}"
    return truth.n(FIRST, used if cell.column == "n" else f"not ({used})")


def cases_and_controls(truth, cell):
    by_centre = "each centre" in cell.title
    own = truth.known(cell.heading if by_centre else cell.row[0])
    own += f" and centre = '{cell.row[0]}'" * by_centre
    if "CT classes" in cell.title:
        control, case = (CT[x] for x in cell.heading.lower().split(" against "))
    else:
        names = cell.title.partition(":")[0].replace("health", "healthy").split(" against ")
        case, control = map(is_group, names)
    return truth.n(FIRST, own, case), truth.n(FIRST, own, control)


def likeliest(truth, cell):
    (header, *rows) = next(x for x in truth.sheets.values() if x[0][:2] == ["contrast", "marker"])
    low, high = [row[header.index("cutoff")] for row in rows if row[1] == "esi"][:2]
    classes = {"none": f"esi < {low}", "severe": f"esi >= {high}"}
    esi = classes.get(cell.row[0], f"esi >= {low} and esi < {high}")
    return truth.n(FIRST, esi, CT.get(cell.column.removeprefix("CT: "), "laa950_pct is null"))


def healthy(truth, cell):
    by_centre = cell.title != "Age regressions"
    measure = (cell.heading or "LCI") if by_centre else cell.row[0]
    centre = f"centre = '{cell.row[0]}'" if by_centre else "true"
    return truth.n(FIRST, "diagnosis = 'healthy' and age is not null", truth.known(measure), centre)


def responses(truth, cell):
    source = "bronchodilator join subjects using (centre, subject, visit) where visit = '1'"
    measure = f"measure = '{truth.columns[cell.heading or cell.row[0]]}'"
    if not cell.heading:
        across = "pre_band" if cell.row[1] == "band before" else "diagnosis"
        return truth.n(source, measure, f"change_z is not null and {across} is not null")
    band = "pre_band is null" if cell.row[0] == "no band" else f"pre_band = {cell.row[0][-1]}"
    return truth.n(source, measure, band if "band" in cell.title else is_group(cell.row[0]))


def time_courses(truth, cell):
    source = "time_course join subjects using (centre, subject, visit)"
    measure = f"measure = '{truth.columns[cell.heading]}' and mean_change is not null"
    return truth.n(source, measure, is_group(cell.row[0]))


def failures(truth, cell):
    source = {
        "Grade below C": "spirometry where fev1_grade > 'C' or fvc_grade > 'C'",
        "Blows not acceptable": "blows where not (fev1_acceptable and fvc_acceptable)",
        "Washouts excluded": "washout_tests where not included",
        "Loops excluded": "plethysmography_breaths where not included and not "
        "regexp_matches(auto_rules, 'shutter|panting')",
        "Files rejected": "files where status = 'rejected'",
    }[cell.column]
    return truth.n(source, f"centre = '{cell.row[0]}'")


def rules(truth, cell):
    table = {
        "Blows": "blows",
        "Washouts": "washout_tests",
        "Washout breaths": "washout_breaths",
        "Body-box recordings": "plethysmography_tests",
        "Body-box loops": "plethysmography_breaths",
    }[cell.heading]
    passed = "auto_rules is null" + " or auto_included" * (table != "blows")
    code = {words: code for code, words in RULES[table].items()}.get(cell.row[0])
    fired = f"not ({passed}) and '{code}' in string_split(auto_rules, ' ')" if code else passed
    # The demo's two decisions reject a blow and a washout breath.
    decided = "override = 'reject'" if table in ("blows", "washout_breaths") else "false"
    overruled = f"{decided} and {code is None}"
    return truth.n(
        table, fired, {"Decided": decided, "Overruled": overruled}.get(cell.column, "true")
    )


def reviewed(truth, cell):
    table = {"Spirometry": "blows", "Washout": "washout_tests", "Body box": "plethysmography_tests"}
    decided = "(file_id, recording) in (select (file_id, recording) from decisions)"
    noted = (
        "file_id in (select file_id from findings where severity <> 'info' and file_id is not null)"
    )
    conditions = {"eviewed": decided, "Flagged": f"auto_rules is not null or {noted}"}
    return truth.n(table[cell.row[0]], *(sql for x, sql in conditions.items() if x in cell.column))


def headlines(truth, cell):
    among = {
        "The trial: active against placebo, in patients": "diagnosis <> 'healthy'",
        "Differences by diagnosis": "diagnosis is not null",
        "Asthma against health": "diagnosis in ('asthma', 'healthy')",
        "Overlap against asthma": "diagnosis in ('overlap', 'asthma')",
    }
    return truth.n(FIRST, among[cell.row[0]])


# The first whose words are in a table's title or header gives its counts.
KINDS = {
    "Analysis": headlines,
    "Flow of participants": participants,
    "differences in change": differences,
    "With baseline": means,
    "Variation between visits": variation,
    "Differences by diagnosis": compared,
    "Cases / controls": cases_and_controls,
    "Likeliest class": likeliest,
    "Age regressions": healthy,
    "offsets": healthy,
    "Response": responses,
    "change in z differs": responses,
    "Time courses": time_courses,
    "Failures": failures,
    "Overruled": rules,
    "Reviewed": reviewed,
    "Missing": described,
}


def test_every_count_in_a_table_equals_sql(truth):
    wrong, checked = [], 0
    for title, (header, *rows) in truth.tables():
        heading = ""
        for row in rows:
            heading = row[0] if not any(row[1:]) else heading
            for column, shown in zip(header[1:], row[1:], strict=True):
                if count := COUNT.fullmatch(shown):
                    cell = Cell(title, heading, row, column)
                    kinds = [how for x, how in KINDS.items() if x in " ".join((title, *header))]
                    assert kinds, f"nothing checks {cell}"
                    expected = kinds[0](truth, cell)
                    numbers = tuple(int(x.replace(",", "")) for x in count.groups() if x)
                    if numbers != (expected if isinstance(expected, tuple) else (expected,)):
                        wrong.append((cell, expected))
                    checked += 1
    assert wrong == []
    assert checked > 500


def test_every_count_of_people_in_a_caption_equals_sql(truth, demo_study):
    def people(source):
        return truth.n(f"(select distinct centre, subject from {source})")

    expected = {
        ", at their first visit with a pre stage": people(FIRST),
        ", at their first visit with a post stage": people("visits where stage = 'post'"),
        ", at their first visit with both stages": people("bronchodilator"),
        " for whom diagnosis is not Healthy": people(PATIENTS),
        " for whom diagnosis is Healthy": truth.n(FIRST, "diagnosis = 'healthy'"),
        " for whom diagnosis is either Healthy": truth.n(
            FIRST, "diagnosis in ('healthy', 'asthma')"
        ),
        " for whom diagnosis is either Asthma": truth.n(
            FIRST, "diagnosis in ('asthma', 'overlap')"
        ),
        " with this challenge": people("challenge"),
        " whose diagnosis is not known": truth.n(FIRST, "diagnosis is null"),
        ", and n counts": people(f"{PATIENTS} and visit > '1'"),
        " at 3 centres": people("visits"),
        ". Save SVG": truth.n(FIRST, "laa950_pct is null"),
        ". Click": truth.n(FIRST, "laa950_pct is null"),
        ". Intervals": truth.n(FIRST, "laa950_pct is null"),
    }
    page = report_of(demo_study)
    text = " ".join(section(page, x) for x in re.findall(r'<section id="([\w-]+)">', page))
    # These two are limits of a figure, and count nobody.
    text = re.sub(r"(needs|at least) 3 people", "", text)
    said = re.findall(r"([\d,]+) (?:people|person)(?=(.{50}))", text)
    assert len(said) > 30
    for n, after in said:
        assert [int(n)] == [count for x, count in expected.items() if after.startswith(x)], after
    assert f"{truth.n(PATIENTS)} visits of" in section(page, "follow-up")
    visits = truth.n("(select distinct centre, subject, visit from visits)")
    groups = ", ".join(
        f"{x} {truth.n(FIRST, is_group(x))}" for x in ("Healthy", "Asthma", "Overlap")
    )
    errors = truth.n("findings", "severity = 'error' and status <> 'closed'")
    absent = people("subjects") - people("visits")
    said = f"from {visits} visits", groups, f"for {absent} more", f"because of {errors} open errors"
    for words in said:
        assert words in section(page, "summary")


def test_the_counts_of_the_flow_chart_equal_sql(truth, demo_study):
    flow = section(report_of(demo_study), "flow")
    unused = "not (fev1_acceptable and fvc_acceptable)"
    for words, source in {
        "{} files received": "files",
        "Files rejected: {} ": "files where status = 'rejected'",
        "Files ignored: {} ": "files where status = 'ignored'",
        "{} files read": "files where status = 'ok'",
        "read {} blows": "blows",
        " {} washouts 64": "washout_tests",
        "{} body-box recordings": "plethysmography_tests",
        "{} reported values Blows": "reported",
        "Blows not used: {} ": f"blows where {unused}",
        "Washouts not used: {} ": "washout_tests where not included",
        "used {} blows": f"blows where not {unused}",
        "{} subjects listed": "(select distinct centre, subject from subjects)",
        "{} subjects analysed": FIRST,
        "{} with washout": f"{FIRST} and scond_per_l is not null",
        "{} with body box": f"{FIRST} and sreff_kpa_s is not null",
    }.items():
        assert words.format(f"{truth.n(source):,}") in flow
