"""A value that someone has struck out in a workbook is not used."""

import io

import pytest
import xlsxwriter
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.pipelines.ingest.readers.reading import parts, rows


def workbook(kind, table, struck):
    """The same table on two sheets. Only the second has `struck`, among other formats."""
    stream = io.BytesIO()
    if kind == "xlsx":
        book = xlsxwriter.Workbook(stream, {"in_memory": True})
        sheets = [book.add_worksheet(name) for name in ("z", "a")]
        plain = [book.add_format({"font_size": size}) for size in range(8, 14)]
        strike = book.add_format({"font_strikeout": True})
    else:
        book = xlwt.Workbook()
        sheets = [book.add_sheet(name) for name in ("z", "a")]
        plain = [xlwt.easyxf(f"font: height {20 * size}") for size in range(8, 14)]
        strike = xlwt.easyxf("font: struck_out on")
    for sheet, own in zip(sheets, ((), struck), strict=True):
        for row, line in enumerate(table):
            for column, cell in enumerate(line):
                style = strike if (row, column) in own else plain[(row + column) % len(plain)]
                sheet.write(row + 1, column + 1, cell, style)
        sheet.write(30, 30, "", strike)
    book.close() if kind == "xlsx" else book.save(stream)
    return stream.getvalue()


TABLE = [["subject", "FEV1", "FVC"], *([f"S{n}", 2 + n / 4, 4 + n / 4] for n in range(1, 6))]


@settings(max_examples=40)
@given(
    kind=st.sampled_from(["xlsx", "xls"]),
    struck=st.sets(st.tuples(st.integers(1, 4), st.integers(0, 2)), min_size=1),
)
def test_exactly_the_struck_values_and_those_of_struck_subjects_are_left_out(kind, struck):
    first, second = (part.result for part in parts(workbook(kind, TABLE, struck)))
    kept = [
        TABLE[row][column]
        for row in range(1, 6)
        for column in (1, 2)
        if not struck & {(row, 0), (row, column)}
    ]
    assert [x for row in rows(second) for x in row.values.values()] == kept
    assert {(x.severity, "struck out" in x.message) for x in second.findings} == {("error", True)}
    assert (len([x for row in rows(first) for x in row.values]), first.findings) == (10, [])


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
@pytest.mark.parametrize("column", [0, 1])
def test_struck_line_of_a_parameter_list_is_left_out(kind, column):
    table = [["Parameter", "Value"], ["FEV1", 3.5], ["FVC", 4.5]]
    export = parts(workbook(kind, table, {(1, column)}))[1].result
    assert [x for row in rows(export) for x in row.values] == ["fvc_l"]
    assert "struck out" in export.findings[0].message


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
def test_struck_label_withdraws_its_column(kind):
    export = parts(workbook(kind, TABLE, {(0, 1)}))[1].result
    assert {x for row in rows(export) for x in row.values} == {"fvc_l"}
    assert "struck out" in export.findings[0].message


def test_setting_brings_struck_values_back():
    plain, struck = parts(workbook("xlsx", TABLE, {(1, 0), (2, 1)}), read_struck_out=True)
    assert (rows(struck.result), struck.result.findings) == (rows(plain.result), [])


def test_struck_sample_rejects_its_recording():
    table = [["time_s", "volume_l"], *([n / 100, n / 10] for n in range(20))]
    assert "struck out" in parts(workbook("xlsx", table, {(5, 1)}))[1].result.refusal.message


def test_struck_cells_and_labels_of_the_subject_list_are_left_out(study):
    book = xlsxwriter.Workbook(stream := io.BytesIO(), {"in_memory": True})
    sheet, strike = book.add_worksheet(), book.add_format({"font_strikeout": True})
    sheet.write_row(0, 0, ["subject", "age", "height", "arm"])
    sheet.write_row(1, 0, ["1", 50, 170, "A"])
    sheet.write(0, 3, "arm", strike)
    sheet.write(1, 2, 170, strike)
    book.close()
    study.write("subjects.xlsx", stream.getvalue())
    study.write("raw/a/t.csv", "subject,FEV1\n1,3\n")
    (person,) = study.run().rows("subjects")
    assert (person["age"], person["height_cm"], "A" in person.values()) == (50, None, False)
