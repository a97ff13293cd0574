"""A table saved in any supported form reads back equal, and no bytes can crash a reader."""

import codecs
import gzip
import io
import zipfile

import numpy as np
import pytest
import xlsxwriter
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.common.errors import RejectedError
from pipelines.ingest.records import Export
from tests.pipelines.ingest.readers.reading import parts, read, rows, values
from tests.pipelines.ingest.readers.test_ndd import export_xml
from tests.studies import blow_text

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
FORMS = st.fixed_dictionaries(
    {
        "kind": st.sampled_from(["text", "text", "text", "xlsx", "xls"]),
        "delimiter": st.sampled_from([",", ";", "\t", "  "]),
        "decimal": st.sampled_from(".,"),
        "thousands": st.sampled_from(["", "mark", "'", "\xa0"]),
        "encoding": st.sampled_from(ENCODINGS),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "case": st.sampled_from([str, str.upper, str.lower]),
        "wrap": st.sampled_from([None, "gzip", "zip"]),
        **dict.fromkeys(
            ["sep", "title", "units_row", "gaps", "quotes", "last_newline"], st.booleans()
        ),
    }
)


def saved(header, rows, form):
    """`header` holds (label, unit) pairs; cells are text or numbers."""
    spaced = form["kind"] == "text" and form["delimiter"] == "  "
    if form["units_row"]:
        table = [[label for label, _ in header], [f"[{unit or '-'}]" for _, unit in header]]
        table[1] = [f'"{x}"' if spaced else x for x in table[1]]
    else:
        table = [[f"{label} [{unit}]" if unit else label for label, unit in header]]
    table = [[form["case"](cell) for cell in line] for line in table] + rows
    if form["gaps"]:
        table = [line if spaced else ["", *line, ""] for line in table]
        table.insert(len(table) - 1, [""] * len(table[0]))
    if form["title"]:
        table = [["Lungenfunktion Zürich"], [], *table]
    data = as_text(table, form) if form["kind"] == "text" else as_workbook(table, form["kind"])
    if form["wrap"] == "zip":
        return zipped({"export.dat": data})
    return gzip.compress(data) if form["wrap"] else data


def as_text(table, form):
    def cell_text(cell):
        if not isinstance(cell, str):
            group = {"mark": ",."[form["decimal"] == ","]}.get(form["thousands"], form["thousands"])
            marks = {ord(","): group, ord("."): form["decimal"]}
            cell = f"{cell:,.4f}".translate(marks)
        must = form["delimiter"] in cell or (form["delimiter"] == "  " and "\xa0" in cell)
        return f'"{cell}"' if (must or form["quotes"]) and '"' not in cell else cell

    lines = [form["delimiter"].join(map(cell_text, line)) for line in table]
    if form["sep"] and form["delimiter"] != "  ":
        lines.insert(0, f"sep={form['delimiter']}")
    return (form["newline"].join(lines) + form["newline"] * form["last_newline"]).encode(
        form["encoding"]
    )


def as_workbook(table, kind):
    stream = io.BytesIO()
    book = xlsxwriter.Workbook(stream, {"in_memory": True}) if kind == "xlsx" else xlwt.Workbook()
    sheet = book.add_worksheet() if kind == "xlsx" else book.add_sheet("Sheet1")
    for row, line in enumerate(table):
        for column, cell in enumerate(line):
            sheet.write(row, column, cell)
    book.close() if kind == "xlsx" else book.save(stream)
    return stream.getvalue()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


@settings(max_examples=300)
@given(form=FORMS, millilitres=st.lists(st.integers(300, 7000), min_size=1, max_size=5))
def test_summary_table_reads_back_equal(form, millilitres):
    header = [("subject", ""), ("Geschlecht", ""), ("Größe", "m"), ("FEV1", "mL"), ("FVC", "L")]
    people = [[f"00{n}", "männlich", 1.755, ml, ml / 800] for n, ml in enumerate(millilitres)]
    export = read(saved(header, people, form))
    expected = {}
    for subject, _, _, fev1, fvc in people:
        expected |= {(subject, None, "fev1_l"): fev1 / 1000, (subject, None, "fvc_l"): fvc}
    assert values(export) == pytest.approx(expected, abs=1e-4)
    assert all(row.person == {"sex": "male", "height_cm": 175.5} for row in rows(export))
    assert export.findings == []


@settings(max_examples=200)
@given(form=FORMS, seed=st.integers(0, 99))
def test_recording_reads_back_equal(form, seed):
    time_ms, flow = np.arange(30) * 100.0, np.random.default_rng(seed).normal(0, 2, 30).round(4)
    rows = [[float(a), float(b)] for a, b in zip(time_ms, flow, strict=True)]
    signals = read(saved([("Time", "ms"), ("Flow", "L/s")], rows, form)).recordings[0].signals
    np.testing.assert_allclose(signals["time_s"], time_ms / 1000)
    np.testing.assert_allclose(signals["flow_l_s"], flow)


TABLE = [
    ["subject", "stage", "visit_date", "FEV1 [mL]", "sex"],
    ["001", "pre", "2020-01-02", 3450, "m"],
]
SEEDS = [
    blow_text(duration_s=0.5).encode(),
    b"# ambient_kpa: 97\ntime_s,flow_l_s,shift_volume_l\n0,1,0\n1,2,0\n",
    b"subject,stage,visit_date,dob,FEV1 [mL],sex\n001,pre,2020-01-02,13.1.1980,3450,m\n",
    b"Patient ID;7\nParameter;Unit;Pre;Post\nFEV1;L;3,1;3,4\n",
    b"[Header]\nType=VT\nFreq=100\n[Data]\n0.0\n0.1\n0.2\n",
    export_xml().encode(),
    as_workbook(TABLE, "xlsx"),
    as_workbook(TABLE, "xls"),
    zipped({"a/b.csv": "subject,fev1_l\n1,3\n", "c.csv.gz": gzip.compress(b"subject,lci\n1,7\n")}),
]
STARTS = [b"", b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", codecs.BOM_UTF16_LE, b"<ndd>"]
SPLINTERS = st.one_of(
    st.binary(max_size=4), st.sampled_from([x.encode() for x in ',;"\n\r\t #[%=é-.'])
)


def assert_read_or_rejected(data):
    results = [part.result for part in parts(data)]
    assert results
    assert all(isinstance(result, Export | RejectedError) for result in results)


@settings(max_examples=300)
@given(start=st.sampled_from(STARTS), rest=st.binary(max_size=300))
def test_arbitrary_bytes_are_rejected(start, rest):
    assert all(isinstance(part.result, RejectedError) for part in parts(start + rest))


@settings(max_examples=1000)
@given(
    seed=st.sampled_from([seed for seed in SEEDS if not seed.startswith(STARTS[3])]),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 9), SPLINTERS), min_size=1, max_size=4
    ),
)
def test_damaged_exports_never_crash_a_reader(seed, edits):
    for share, removed, inserted in edits:
        at = int(share * len(seed))
        seed = seed[:at] + inserted + seed[at + removed :]
    assert_read_or_rejected(seed)


@pytest.mark.parametrize("seed", SEEDS, ids=range(len(SEEDS)))
def test_exports_cut_short_never_crash_a_reader(seed):
    for length in np.linspace(0, len(seed), 40).astype(int):
        assert_read_or_rejected(seed[:length])
