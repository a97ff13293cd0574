"""A table means the same whichever program has saved it."""

import io
import tempfile
from datetime import date, datetime
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.pipelines.ingest.readers.reading import parts, read, rows

DAY = date(2026, 3, 4)
DAYS_SINCE_1960 = (DAY - date(1960, 1, 1)).days
SECONDS_SINCE_1582 = (DAY - date(1582, 10, 14)).total_seconds()
WRITERS = {"sav": pyreadstat.write_sav, "dta": pyreadstat.write_dta, "xpt": pyreadstat.write_xport}


def saved(kind, columns, **options):
    frame, stream = pd.DataFrame(columns), io.BytesIO()
    if kind in WRITERS:
        with tempfile.TemporaryDirectory() as folder:
            WRITERS[kind](frame, f"{folder}/t", **options)
            return Path(folder, "t").read_bytes()
    if kind == "csv":
        return frame.to_csv(index=False).encode()
    if kind == "parquet":
        pq.write_table(pa.table(columns), stream, **options)
    else:
        frame.to_excel(stream, index=False, engine="xlsxwriter")
    return stream.getvalue()


def cells(data, name, **own):
    return [row.cells.get(name) for row in rows(read(data, **own))]


def optional(low, high, places):
    return st.none() | st.integers(low, high).map(lambda x: x / 10**places)


PERSON = st.fixed_dictionaries(
    {
        "stage": st.sampled_from(["pre", "post"]),
        "sex": st.sampled_from(["male", "female"]),
        "visit_date": st.dates(date(2000, 1, 1), date(2030, 1, 1)),
        "birth_date": st.dates(date(1930, 1, 1), date(1990, 1, 1)),
        "height_cm": optional(1400, 2000, 1),
        "FEV1": st.integers(500, 4000).map(lambda x: x / 1000),
        "FVC": optional(4000, 7000, 3),
    }
)


@settings(max_examples=25)
@given(people=st.lists(PERSON, min_size=1, max_size=5), form=st.sampled_from(["0{}", "Å-{}"]))
def test_the_same_table_gives_the_same_rows_in_six_formats(people, form):
    columns = {"subject": [form.format(n) for n in range(len(people))]}
    columns |= {name: [x[name] for x in people] for name in people[0]}
    for name in ("height_cm", "FVC"):
        columns[name] = [float("nan") if x is None else x for x in columns[name]]
    for kind in ("csv", "xlsx", "sav", "dta", "xpt", "parquet"):
        found = rows(read(saved(kind, columns)))
        assert [x.identity.subject for x in found] == columns["subject"], kind
        for row, meant in zip(found, people, strict=True):
            age = round((meant["visit_date"] - meant["birth_date"]).days / 365.25, 2)
            assert row.cells["visit_date"] == meant["visit_date"].isoformat(), kind
            assert (row.identity.stage, row.cells["sex"]) == (meant["stage"], meant["sex"]), kind
            got = [row.cells.get(x) for x in ("age", "height_cm", "fev1_l", "fvc_l")]
            assert got == [age, meant["height_cm"], meant["FEV1"], meant["FVC"]], kind


def dated(kind, number, display_format=None):
    formats = {"variable_format": {"visit_date": display_format}} if display_format else {}
    return saved(kind, {"subject": ["1"], "FEV1": [3.0], "visit_date": [float(number)]}, **formats)


# fmt: off
DATE_FORMATS = [
    ("dta", DAYS_SINCE_1960, "%td %tdDD/NN/CCYY %-td %d %dD_m_Y %tdMon_dd,_CCYY"),
    ("dta", DAYS_SINCE_1960 * 86_400_000 + 3_600_000, "%tc %tC %tcCCYY-NN-DD_HH:MM"),
    ("xpt", DAYS_SINCE_1960, "DATE9. DDMMYYP10. EURDFDD10. NLDATE20. E8601DA10. WORDDATX. MONYY7."),
    ("xpt", DAYS_SINCE_1960 * 86_400 + 3600, "DATETIME20. E8601DT19. DTDATE9. NLDATM30."),
    ("sav", SECONDS_SINCE_1582, "DATE11 ADATE10 EDATE10 SDATE10 JDATE7 MOYR8 DATETIME20"),
]
# fmt: on


@pytest.mark.parametrize(("kind", "number", "formats"), DATE_FORMATS)
def test_a_date_counts_from_its_programs_own_day_in_any_format(kind, number, formats):
    for each in formats.split():
        assert cells(dated(kind, number, each), "visit_date") == [DAY.isoformat()], each


@pytest.mark.parametrize("kind", ["sav", "dta", "xpt", "parquet"])
def test_a_data_sets_bare_number_is_no_date(kind):
    export = read(dated(kind, DAYS_SINCE_1960))
    assert [x.cells.get("visit_date") for x in rows(export)] in ([None], [])
    assert {"bad_value", "bad_row"} & {x.code for x in export.findings}


def test_a_month_in_stata_names_a_visit():
    columns = {"subject": ["1"], "FEV1": [3.0], "visit": [66 * 12 + 2.0]}
    assert cells(saved("dta", columns, variable_format={"visit": "%tm"}), "visit") == ["2026m3"]


@pytest.mark.parametrize(
    ("age", "label", "meant"),
    [
        *((80, "80 or older", 80), (99, "99 and over", 99), (85, "top-coded", 85)),
        *((99, "refused", None), (99, "99. refused", None), (98, "don't know", None)),
        *((500, "lost", None), (50, "unknown", None)),
    ],
)
def test_a_labelled_amount_is_kept_unless_it_is_a_code(age, label, meant):
    columns = {"subject": ["1"], "FEV1": [3.0], "age": [float(age)]}
    export = read(saved("sav", columns, variable_value_labels={"age": {age: label}}))
    assert [x.cells.get("age") for x in rows(export)] == [meant]
    assert not export.findings


def test_a_measurement_that_is_declared_missing_is_missing():
    columns = {"subject": ["1", "2"], "FEV1": [3.0, 6.66], "FVC": [4.0, 7.0], "sex": [9.0, 1.0]}
    missing = {"FEV1": [{"lo": 6, "hi": 7}], "sex": [9]}
    data = saved("sav", columns, missing_ranges=missing, variable_value_labels={"sex": {1: "male"}})
    assert (cells(data, "fev1_l"), cells(data, "sex")) == ([3.0, None], [None, "male"])


@pytest.mark.parametrize(
    ("label", "meant"),
    [
        *(("FEV1 (L)", 3.0), ("Forced expiratory volume in one second", 3.0)),
        *(("FEV1, forced expiratory volume in one second", 3.0), ("FEV1 at baseline", 3.0)),
        *(("FEV1 % of predicted", None), ("FEV1 LLN", None), ("FEV1 forventet", None)),
        ("FEV6", None),
    ],
)
def test_a_variables_label_counts_like_a_header(label, meant):
    columns = {"subject": ["1"], "FEV1": [3.0], "FVC": [4.0]}
    assert cells(saved("sav", columns, column_labels={"FEV1": label}), "fev1_l") == [meant]


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_cut_inside_a_row_is_refused(version):
    columns = {"subject": [float(n) for n in range(40)], "FEV1": [3.0] * 40, "FVC": [4.0] * 40}
    data = saved("xpt", columns, file_format_version=version)
    assert len(cells(data, "fev1_l")) == 40
    assert parts(data[:-80])[0].result.code == "damaged"


def test_what_a_data_set_unpacks_to_is_limited():
    columns = {"subject": list(map(str, range(300))), "FEV1": [3.0] * 300, "x": ["y" * 9000] * 300}
    delta = {"use_dictionary": False, "column_encoding": {"x": "DELTA_BYTE_ARRAY"}}
    for kind, options in (("dta", {}), ("parquet", {}), ("parquet", delta)):
        data = saved(kind, columns, **options)
        assert len(data) < 100_000
        assert len(cells(data, "fev1_l")) == 300
        result = parts(data, {"unpacked_mb": 2})[0].result
        assert getattr(result, "refusal", result).code == "too_large"


def test_running_out_of_memory_is_not_called_damage(monkeypatch):
    data = saved("sav", {"subject": ["1"], "FEV1": [3.0]})

    def fail(*_, **__):
        raise pyreadstat.ReadstatError("Unable to allocate memory")

    monkeypatch.setattr(pyreadstat, "read_sav", fail)
    with pytest.raises(MemoryError):
        parts(data)


def test_an_old_workbook_is_read_as_it_is_shown():
    book = xlwt.Workbook()
    book.dates_1904 = True
    sheet, hidden = book.add_sheet("a"), book.add_sheet("b")
    hidden.visibility = 1
    hidden.write(0, 0, "subject")
    for at, label in enumerate(["subject", "FEV1", "FEV1/FVC [%]", "visit_date", "FVC"]):
        sheet.write(0, at, label)
    for at, cell in enumerate(["1", 3.0, 0.74, (DAY - date(1904, 1, 1)).days]):
        sheet.write(1, at, cell, xlwt.easyxf(num_format_str="0.0%" if at == 2 else "General"))
    sheet.row(1).set_cell_error(4, "#DIV/0!")
    sheet.row(1).hidden = sheet.col(1).hidden = True
    book.save(stream := io.BytesIO())
    first, second = (x.result for x in parts(stream.getvalue()))
    ((row,), codes) = rows(first), sorted(x.code for x in first.findings)
    assert (row.cells["fev1_fvc"], row.cells["visit_date"]) == (0.74, DAY.isoformat())
    assert (codes, second.code) == (["bad_value", "hidden_cells", "hidden_cells"], "hidden_sheet")


def test_a_per_cent_sign_that_is_only_text_scales_nothing_and_a_formula_keeps_its_result():
    book = xlsxwriter.Workbook(stream := io.BytesIO(), {"in_memory": True})
    sheet = book.add_worksheet()
    sheet.write_row(0, 0, ["subject", "FEV1/FVC [%]", "FEV1", "FVC", "visit_date"])
    sheet.write(1, 0, "1")
    sheet.write(1, 1, 74, book.add_format({"num_format": '0"%"'}))
    sheet.write_formula(1, 2, "=1+2", None, 3)
    sheet.write_datetime(1, 4, datetime(2026, 3, 4, 9), book.add_format({"num_format": "d.m.yy"}))
    book.close()
    export = read(stream.getvalue())
    assert (rows(export)[0].values, export.findings) == ({"fev1_fvc": 0.74, "fev1_l": 3.0}, [])


@pytest.mark.parametrize("error", ["#REF!", "#BEZUG!", "#¡DIV/0!", "#NAME?"])
def test_a_spreadsheets_error_is_no_subject(error):
    export = read(f"FEV1,subject\n3.0,1\n3.1,{error}\n")
    assert [x.identity.subject for x in rows(export)] == ["1"]
    assert [x.code for x in export.findings] == ["bad_row"]
