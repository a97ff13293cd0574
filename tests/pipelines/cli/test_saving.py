import csv
import io
import json
import shlex
import subprocess
from datetime import date
from decimal import Decimal

import pandas as pd
import pyarrow.parquet as pq
import pytest

from tests.processes import PFT, room_for
from tests.studies import Study, cli


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("saving"))
    return study.write("raw/a/t.csv", "subject,fvc_l,fev1_l\n1,4.5,3\n2,3,2\n").run().path


@pytest.mark.parametrize(
    "call",
    [
        *(f"query STUDY 'from visits' --out x.{x}" for x in ("csv", "parquet", "xlsx")),
        *(f"stats describe STUDY --out x.{x}" for x in ("csv", "parquet", "xlsx")),
        "review STUDY --out x.html",
    ],
)
def test_file_that_cannot_be_finished_leaves_the_earlier_one(finished, tmp_path, monkeypatch, call):
    monkeypatch.chdir(tmp_path)
    arguments = [finished if x == "STUDY" else x for x in shlex.split(call)]
    (target := tmp_path / arguments[-1]).write_text("earlier")
    with room_for(50):
        failed = cli(*arguments)
    (sentence,) = failed.err.splitlines()
    assert (failed.status, target.name in sentence, "File too large" in sentence) == (1, True, True)
    assert (target.read_text(), list(tmp_path.iterdir())) == ("earlier", [target])


def test_replaced_file_keeps_its_permissions_and_its_link(finished, tmp_path):
    (private := tmp_path / "private.csv").touch(0o600)
    (tmp_path / "link.csv").symlink_to(private)
    assert cli("query", finished, "select 1 as a", "--out", tmp_path / "link.csv").status == 0
    assert (private.read_text(), private.stat().st_mode & 0o777) == ("a\n1\n", 0o600)


UUID = "123e4567-e89b-12d3-a456-426614174000"
LONG = "12345678901234567890.123456789"
# SQL, then the value in JSON and in Parquet. A cell of CSV or a workbook is the first as text.
TYPES = [
    ("interval '1 month 2 days'", "1 month 2 days", "1 month 2 days"),
    ("[1, null]", [1, None], [1, None]),
    ("{'a': ['x']}", {"a": ["x"]}, {"a": ["x"]}),
    ("map {'k': 1}", {"k": 1}, [("k", 1)]),
    ("[interval 1 day]", ["1 day"], '["1 day"]'),
    (r"'\x00a'::blob", r"\x00a", b"\0a"),
    (f"'{UUID}'::uuid", UUID, UUID),
    (LONG, Decimal(LONG), Decimal(LONG)),
    ("sum(7)", 7, 7),
    (f"{2**127 - 1}::hugeint", 2**127 - 1, str(2**127 - 1)),
    (f"{2**128 - 1}::uhugeint", 2**128 - 1, str(2**128 - 1)),
    (f"'-{10**40 + 1}'::bignum", -(10**40 + 1), str(-(10**40 + 1))),
    ("timetz '10:30:00+05:45'", "10:30:00+05:45", "10:30:00+05:45"),
    ("'b'::enum('a', 'b')", "b", "b"),
    ("'0101'::bit", "0101", "0101"),
    ("date '2020-02-29'", "2020-02-29", date(2020, 2, 29)),
    ("date 'infinity'", "infinity", "infinity"),
    ("timestamptz 'infinity'", "infinity", "infinity"),
    ("[{'d': date '-infinity'}]", [{"d": "-infinity"}], '[{"d":"-infinity"}]'),
    ("union_value(n := 5)", 5, "5"),
]


def test_each_type_keeps_its_value_in_every_form(finished, tmp_path):
    sql = f"select {', '.join(f'{x[0]} as c{at}' for at, x in enumerate(TYPES))}"
    printed = {x: cli("query", finished, sql, "--format", x).out for x in ("table", "csv", "json")}
    for form in ("csv", "xlsx", "parquet"):
        assert cli("query", finished, sql, "--out", tmp_path / f"x.{form}").status == 0
    _, in_json, in_parquet = map(list, zip(*TYPES, strict=True))
    texts = [json.dumps(x) if isinstance(x, list | dict) else str(x) for x in in_json]
    assert list(json.loads(printed["json"], parse_float=Decimal)[0].values()) == in_json
    assert list(csv.reader(io.StringIO(printed["csv"])))[1] == texts
    assert (tmp_path / "x.csv").read_text() == printed["csv"]
    assert printed["table"].splitlines()[2].split() == " ".join(texts).split()
    assert list(pd.read_excel(tmp_path / "x.xlsx", engine="calamine", dtype=str).iloc[0]) == texts
    assert list(pq.read_table(tmp_path / "x.parquet").to_pylist()[0].values()) == in_parquet


def test_extremes_of_all_types_that_duckdb_lists_are_printed_and_saved(finished, tmp_path):
    sql = "from test_all_types()"
    least, _, nulls = json.loads(cli("query", finished, sql, "--format", "json").out)
    assert (least["hugeint"], set(nulls.values())) == (-(2**127), {None})
    assert len(cli("query", finished, sql).out.splitlines()) == 2 + 3
    for form in ("csv", "xlsx", "parquet"):
        assert cli("query", finished, sql, "--out", tmp_path / f"x.{form}").status == 0
    assert pq.read_table(tmp_path / "x.parquet").shape == (3, len(least))


def test_moment_with_a_zone_stays_the_same_moment(finished, tmp_path):
    sql, moment = "select timestamptz '2020-06-01 12:00+02' as t", pd.Timestamp("2020-06-01 10:00Z")
    assert pd.Timestamp(cli("query", finished, sql, "--format", "csv").out[2:-1]) == moment
    assert cli("query", finished, sql, "--out", tmp_path / "x.parquet").status == 0
    assert pd.read_parquet(tmp_path / "x.parquet").t[0] == moment


def test_query_reads_a_pipe_and_keeps_repeated_names(finished):
    command = [*PFT, "query", finished, "from read_csv('/dev/stdin')", "--format", "csv"]
    table = b"a,b\n1,2020-02-29\n"
    assert subprocess.run(command, input=table, capture_output=True).stdout == table
    assert cli("query", finished, "select 1 a, 2 a", "--format", "csv").out == "a,a\n1,2\n"
