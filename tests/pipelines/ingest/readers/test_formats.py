"""Data sets of statistics programs, formats that are not read, and files made to exhaust memory."""

import datetime
import gzip
import io
import sqlite3
import subprocess
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

from tests.pipelines.ingest.readers.reading import messages, read, rejection, rows, values
from tests.pipelines.ingest.readers.test_forms import as_workbook, zipped
from tests.pipelines.ingest.readers.test_ndd import export_xml

SEXES = {"sex": {1: "Male", 2: "Female"}}


@pytest.fixture
def saved(tmp_path):
    def save(kind, columns, **options):
        getattr(pyreadstat, f"write_{kind}")(pd.DataFrame(columns), tmp_path / "file", **options)
        return (tmp_path / "file").read_bytes()

    return save


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_value_labels_give_words_and_a_labelled_measurement_is_missing(saved, kind):
    columns = {
        "id": [1, 1, 2],
        "sex": [1, 1, 2],
        "stage": [0, 1, 0],
        "fev1": [3.1, 3.4, 9.0],
        "fvc": 4.5,
    }
    labels = SEXES | {"stage": {0: "Pre-BD", 1: "Post-BD"}, "fev1": {9: "Refused"}}
    export = read(saved(kind, columns, variable_value_labels=labels))
    fev1 = {key[:2]: value for key, value in values(export).items() if key[2] == "fev1_l"}
    assert fev1 == {("1", "pre"): 3.1, ("1", "post"): 3.4}
    assert ([row.person.get("sex") for row in rows(export)], export.findings) == (
        ["male", "male", "female"],
        [],
    )


def test_declared_missing_codes_are_missing(saved):
    spss = saved(
        "sav", {"id": [1, 2], "fvc": [4.5, 8.88]}, missing_ranges={"fvc": [{"lo": 8, "hi": 9}]}
    )
    stata = saved("dta", {"id": [1, 2], "fvc": [4.5, "a"]}, missing_user_values={"fvc": ["a"]})
    for export in (read(spss), read(stata)):
        assert (values(export), export.findings) == ({("1", None, "fvc_l"): 4.5}, [])


def test_codes_in_the_settings_win_over_value_labels(saved):
    data = saved("sav", {"id": [1], "sex": [1], "fvc": 4.5}, variable_value_labels=SEXES)
    assert rows(read(data, codes={"sex": {"1": "female"}}))[0].person.get("sex") == "female"


def test_description_gives_a_variable_its_meaning_unit_and_stage(saved):
    columns = {"id": ["a1"], "v7": 4200, "fev1": 3100, "pef": 7.0, "tlc": 9.5}
    described = [
        "",
        "FVC (mL)",
        "Forced volume in 1 s, mL",
        "Peak flow after salbutamol",
        "TLC, % predicted",
    ]
    assert values(read(saved("xport", columns, column_labels=described))) == {
        ("a1", None, "fvc_l"): 4.2,
        ("a1", None, "fev1_l"): 3.1,
        ("a1", "post", "pef_l_s"): 7.0,
    }


@pytest.mark.parametrize("kind", ["stata", "parquet"])
def test_single_precision_and_dates_read_as_they_were_typed(kind):
    frame = pd.DataFrame(
        {"id": ["007"], "date": [datetime.datetime(2020, 3, 4)], "fvc": np.float32(4.1)}
    )
    getattr(frame, f"to_{kind}")(file := io.BytesIO())
    export = read(gzip.compress(file.getvalue()))
    assert values(export) == {("007", None, "fvc_l"): 4.1}
    assert rows(export)[0].identity.visit_date == "2020-03-04"


@pytest.mark.parametrize("kind", ["xport", "sav", "dta"])
def test_data_set_that_is_cut_short_is_refused(saved, kind):
    whole = saved(kind, {"id": range(200), "fvc": 4.5})
    for length in (100, len(whole) // 2 + 1, len(whole) - 333):
        assert rejection(whole[:length]).code == "damaged"


@pytest.mark.parametrize("kind", ["xport", "sav", "dta"])
def test_no_row_is_lost_or_repeated_between_chunks(saved, kind, monkeypatch):
    monkeypatch.setattr("pipelines.ingest.formats.datasets._CHUNK_CELLS", 20)
    for count in (30, 31):
        export = read(saved(kind, {"id": range(1, count + 1), "fvc": 4.5}))
        assert [(x.line, x.identity.subject) for x in rows(export)] == [
            (n, str(n)) for n in range(1, count + 1)
        ]


def test_second_data_set_of_a_transport_file_is_not_taken_for_rows(saved):
    whole = saved("xport", {"id": [1, 2], "fvc": 4.5}, file_format_version=5)
    assert "several data sets" in rejection(whole + whole[240:]).message


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"t.dta": data})])
def test_data_set_too_large_to_unpack_in_memory_reads_the_same(saved, pack, monkeypatch):
    monkeypatch.setattr("pipelines.ingest.formats.archives.SMALL_BYTES", 100)
    assert values(read(pack(saved("dta", {"id": [1], "fvc": 4.5})))) == {("1", None, "fvc_l"): 4.5}


def test_sqlite_database_is_named(tmp_path):
    database = sqlite3.connect(tmp_path / "db")
    database.execute("create table t (subject, fev1)")
    database.close()
    assert (
        "an SQLite database, which is not read. Export"
        in rejection((tmp_path / "db").read_bytes()).message
    )


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"\0\1\0\0Standard ACE DB\0" + bytes(2000), "Access"),
        ("01380006310\r\n014810000227\r\n0133000P001\r\n0138410FEV1\r\n", "GDT"),
        ("\vMSH|^~\\&|SPIRO|LAB\rOBX|1|NM|FEV1||3.1|L\r", "HL7 message"),
        ('<?xml version="1.0"?>\n<ClinicalDocument xmlns="urn:hl7-org:v3">', "HL7 document"),
        ('{"resourceType": "Observation"}', "FHIR"),
        ("<html><body><table><tr><td>FEV1", "printed report"),
        (
            "Lung function laboratory\nFVC was 4.20 litres today\nFEV1 was 3.10 litres today\n",
            "printed report",
        ),
        (b"%PDF-1.7", "printed report"),
        (gzip.compress(b"X\n\0\0\0\3" + bytes(50)), "R data"),
        (zipped({"mimetype": "spreadsheet", "content.xml": "<a/>"}), "OpenDocument"),
        (bytes(range(256)) * 9, "binary"),
    ],
    ids=lambda x: x if len(x) < 15 and isinstance(x, str) else "",
)
def test_format_that_is_not_read_is_named(content, name):
    assert name in rejection(content).message


CONTROLS = st.text("\0\1\7\x0e\x1a\x1b\x1f\x7f", min_size=1, max_size=40)


@given(
    control=CONTROLS,
    quote=st.sampled_from(["", '"']),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
)
def test_control_characters_in_free_text_and_as_padding_cost_nothing(control, quote, encoding):
    comment = f"{quote}good{control}effort{control}{quote}{control}"
    export = read(
        f"subject{control},FEV1,comment\n001{control},3.1,{comment}\n002,2.5,\n".encode(encoding)
    )
    assert values(export) == {("001", None, "fev1_l"): 3.1, ("002", None, "fev1_l"): 2.5}
    assert export.findings == []


@given(control=CONTROLS)
def test_control_character_inside_a_number_costs_that_value(control):
    export = read(f"subject;FEV1 [mL]\n001;3{control}100\n002;2500\n")
    assert values(export) == {("002", None, "fev1_l"): 2.5}
    assert "not a number" in messages(export)


def test_recording_whose_end_is_zeroed_is_not_taken_for_a_short_one():
    assert rejection("time_s,volume_l\n0,0\n1,1\n2,2\n3," + "\0" * 4096).line == 5


def test_control_character_in_an_xml_comment_field_costs_nothing():
    assert read(export_xml().replace("</Test>", "<Comment>a\0b</Comment></Test>")).recordings


UNDER_A_CAP = """
import pathlib, resource, sys
from tests.pipelines.ingest.readers.reading import rejection, rows
resource.setrlimit(resource.RLIMIT_DATA, (700_000_000,) * 2)
for path in sys.argv[1:]:
    print(rejection(pathlib.Path(path).read_bytes()).code)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_small_files_that_would_fill_the_memory_are_refused(tmp_path, request):
    for sheets in (1, 5):
        book = xlwt.Workbook()
        for number in range(sheets):
            sheet = book.add_sheet(str(number))
            sheet.write(0, 0, "subject")
            sheet.write(65_535, 255, 1)
        book.save(tmp_path / f"{sheets}.xls")
    (tmp_path / "far.xlsx").write_bytes(
        as_workbook([["id"], *[[]] * 60_000, [""] * 300 + [1]], "xlsx")
    )
    for name, element in {"short": "<a/>", "long": "<ResultParameter></ResultParameter>"}.items():
        (tmp_path / f"{name}.xml").write_text(
            f"<ndd>{element * (40_000_000 // len(element))}</ndd>"
        )
    command = [sys.executable, "-c", UNDER_A_CAP, *tmp_path.iterdir()]
    finished = subprocess.run(command, capture_output=True, text=True, cwd=request.config.rootpath)
    assert finished.stdout.split() == ["too_large"] * 5, finished.stderr
