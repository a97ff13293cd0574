import io
from datetime import date

import pytest
import xlsxwriter

from tests.pipelines.ingest.readers.reading import messages, parts, read, rejection, rows, values


@pytest.mark.parametrize(
    ("word", "sex"),
    [("Male", "male"), ("M", "male"), ("FEMALE", "female"), ("w", "female"), ("Männlich", "male")],
)
def test_words_for_sex(word, sex):
    assert rows(read(f"subject,sex,fev1_l\n1,{word},3\n"))[0].person == {"sex": sex}


def test_numeric_sex_needs_a_setting_and_costs_nothing_else():
    table = "subject,sex,fev1_l\n1,1,3\n2,NA,4\n"
    export = read(table)
    assert ([row.person for row in rows(export)], len(values(export))) == ([{}, {}], 2)
    assert "input.codes.sex" in messages(export)
    assert rows(read(table, codes={"sex": {"1": "female"}}))[0].person == {"sex": "female"}


@pytest.mark.parametrize(
    ("cells", "settings", "day"),
    [
        (["2020-03-04"], {}, "2020-03-04"),
        (["2020-03-04 10:15:00"], {}, "2020-03-04"),
        (["43894"], {}, "2020-03-04"),
        (["4-Mar-2020"], {}, "2020-03-04"),
        (["04/03/2020", "25/03/2020"], {}, "2020-03-04"),
        (["03/04/2020", "03/25/2020"], {}, "2020-03-04"),
        (["04.03.2020"], {"date_order": "dmy"}, "2020-03-04"),
        (["04/03/2020"], {}, None),
        (["04/03/2020", "25/03/2020", "03/25/2020"], {}, None),
    ],
)
def test_dates(cells, settings, day):
    export = read("subject,Test Date,fvc_l\n" + "".join(f"1,{x},3\n" for x in cells), **settings)
    assert rows(export)[0].identity.visit_date == day
    assert ("input.date_order" in messages(export)) == (day is None)


def test_spreadsheet_dates_give_the_age_and_the_birth_date_is_dropped():
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"default_date_format": "dd.mm.yyyy"}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["Patient ID", "Date_Of_Birth", "Test Date", "FVC"])
        sheet.write_row(1, 0, [17, date(1980, 3, 4), date(2020, 9, 4), 4.5])
        book.add_worksheet("Notes").write(0, 0, "some remarks")
    table, notes = parts(stream.getvalue())
    assert (rows(table.result)[0].identity.subject, rows(table.result)[0].person) == (
        "17",
        {"age": 40.5},
    )
    assert notes.result.code == "not_an_export"


@pytest.mark.parametrize(
    ("label", "cell", "litres"),
    [
        ("FVC [L]", "3,450", 3.45),
        ("FVC [mL]", "3,450", 3.45),
        ("FVC [mL]", "3.450", 3.45),
        ("FVC", "3.450", 3.45),
    ],
)
def test_lone_separator_is_read_in_the_only_believable_way(label, cell, litres):
    assert values(read(f"subject;{label}\n1;{cell}\n")) == {("1", None, "fvc_l"): litres}


def test_ratio_of_75_and_height_of_1_75_without_a_unit_are_converted_with_a_finding():
    export = read("subject,Height,FEV1/FVC\n1,1.75,75\n")
    assert (rows(export)[0].person, values(export)) == (
        {"height_cm": 175},
        {("1", None, "fev1_fvc"): 0.75},
    )
    assert [found.code for found in export.findings] == ["unit_inferred"] * 2


def test_parameter_on_each_line_with_the_subject_above():
    export = read(
        "Name;Secretname\nPatient ID;007\nGeschlecht;weiblich\nGröße;168 cm\n\n"
        ";Einheit;Soll;Pre;%Soll;Post\nFEV 1;[L];3,50;2,80;80;3,10\nMEF 25;L/s;1,9;0,8;42;\n"
        "SR eff;cmH2O*s;9,8;10;102;\nFEV 1 % VC MAX;%;80;70;88;75\n"
    )
    assert values(export) == pytest.approx(
        {
            ("007", "pre", "fev1_l"): 2.8,
            ("007", "post", "fev1_l"): 3.1,
            ("007", "pre", "fef75_l_s"): 0.8,
            ("007", "pre", "sreff_kpa_s"): 0.980665,
        }
    )
    assert rows(export)[0].person == {"sex": "female", "height_cm": 168}
    assert "Secretname" not in repr(export)


def test_long_table_of_many_subjects():
    export = read("subject,stage,parameter,value\n1,pre,FEV1,3\n2,post,FEV1,2\n1,pre,FVC,4\n")
    assert values(export) == {
        ("1", "pre", "fev1_l"): 3,
        ("1", "pre", "fvc_l"): 4,
        ("2", "post", "fev1_l"): 2,
    }
    assert len(rows(export)) == 2


def test_second_header_row_of_pred_pre_and_post():
    export = read("subject,FEV1,,,FVC,\n,Pred,Pre,Post,Pred,Pre\n1,4,3,3.5,5,4.2\n")
    assert values(export) == {
        ("1", "pre", "fev1_l"): 3,
        ("1", "post", "fev1_l"): 3.5,
        ("1", "pre", "fvc_l"): 4.2,
    }


def test_bad_rows_are_named_by_line_and_never_quoted():
    export = read(
        "subject,stage,fev1_l,fvc_l\n1,pre,3,4\n2,pre,Secretname,4\n3,later,3,4\n4,pre,inf,4\n5,pre,3,1,4,2\n,pre,3,4\n6,pre,3"
    )
    assert sorted(found.line for found in export.findings) == [3, 4, 5, 6, 7, 8]
    assert set(values(export)) == {("1", "pre", "fev1_l"), *((s, "pre", "fvc_l") for s in "124")}
    assert "Secretname" not in repr(export)


def test_two_columns_for_one_measure_are_not_chosen_between():
    table = "subject,ITGV,FRCpleth,fvc_l\n1,3.0,3.4,4\n"
    assert set(values(read(table))) == {("1", None, "fvc_l")}
    assert values(read(table, columns={"ITGV": "ignore"}))["1", None, "frc_pleth_l"] == 3.4
    assert rejection("ID,Patient ID,fvc_l\n1,7,4\n").code == "rival_columns"


def test_profile_maps_columns_units_and_missing_codes():
    export = read(
        "pid;a;b\n1;3450;-99\n",
        columns={"pid": "subject", "a": "fvc_l post", "b": "fev1_l"},
        units={"fvc_l": "mL"},
        missing=("-99",),
    )
    assert values(export) == {("1", "post", "fvc_l"): 3.45}


def test_what_spreadsheets_add_changes_nothing():
    export = read("subject,visit,Height,fvc_l\n,,,L\n001,1.0,69 in,4.5 L\nTotal,,,4.5\n")
    (row,) = rows(export)
    assert (row.identity.visit, row.person, row.values["fvc_l"]) == (
        "1",
        {"height_cm": 175.26},
        4.5,
    )


def test_units_row_that_contradicts_the_label_is_not_read():
    assert "unit" in rejection("subject,fvc_l\n,mL\n1,4\n").message


def test_code_page_that_is_not_plainly_western_is_a_finding_until_it_is_set():
    table = "subject,fvc_l\nпациент1,4\n".encode("cp1251")
    assert "input.encoding" in messages(read(table))
    export = read(table, encoding="cp1251")
    assert (rows(export)[0].identity.subject, export.findings) == ("пациент1", [])


def test_stray_byte_in_utf_8_costs_its_row():
    export = read("subject,Größe,fvc_l\n1,175,4\n".encode() + b"2\xff,180,5\n")
    assert [(x.code, x.line) for x in export.findings] == [("encoding", 3)]
    assert values(export) == {("1", None, "fvc_l"): 4}


@pytest.mark.parametrize(
    "above",
    [
        "Patient ID;007;Sex;m\nAge;40;;",
        "Patient ID: 007, Sex: m\nAge = 40",
        "ID:,007,Sex:,m\nAge,40",
    ],
)
def test_several_values_on_one_line_above_the_header(above):
    (row,) = rows(read(f"{above}\nParameter;Pre\nFVC;4\n"))
    assert (row.identity.subject, row.person) == ("007", {"sex": "male", "age": 40})


@pytest.mark.parametrize(
    "table",
    [
        "Patient: Secretname\nfev1_l,fvc_l\n3,4\n",
        "ID: 7 Name: Secretname\nfev1_l,fvc_l\n3,4\n",
        "Patient,fvc_l\nSecretname,4\n",
        "Patient,Patient ID,fvc_l\nSecretname,7,4\n",
    ],
)
def test_name_is_never_taken_for_an_identifier(table):
    assert "Secretname" not in repr(read(table))


def test_dos_umlauts_are_not_taken_for_windows_quotation_marks():
    (row,) = rows(read("subject,sex,Größe,fvc_l\n1,männlich,175,4\n".encode("cp850")))
    assert row.person == {"sex": "male", "height_cm": 175}


def test_hard_space_makes_no_other_visit():
    export = read("subject,visit,fvc_l\n1,Week\xa02,4\n1,Week 2,4\n")
    assert {row.identity.visit for row in rows(export)} == {"Week 2"}
