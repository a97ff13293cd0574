"""Many curves in one file. The expected samples are those that each test wrote."""

import gzip
import io
import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.common.errors import RejectedError
from pipelines.ingest.centre import Centre
from pipelines.ingest.formats import archives as containers
from pipelines.ingest.formats import unpack as dispatch
from pipelines.ingest.formats.source import Source
from pipelines.ingest.read import FileReader
from pipelines.settings.input import InputSettings, Limits
from tests.pipelines.ingest.readers.reading import doubted, messages, parts, read, rejection
from tests.pipelines.ingest.readers.test_forms import FORMS, SPLINTERS, saved, zipped

RATE = {"sampling_rate_hz": 100}
KEYS = [("001", "pre", 1), ("001", "pre", 2), ("001", "post", 1), ("002", "pre", 1)]
MILLILITRES = {
    key: [round((3000 + 200 * n) * (1 - 0.95**step)) for step in range(110 + 3 * n)]
    for n, key in enumerate(KEYS)
}
WRITTEN = [(subject, stage, samples) for (subject, stage, _), samples in MILLILITRES.items()]


def table(header, rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [header.split(","), *rows])


def long_rows():
    return [
        [*key, n / 100, x] for key, samples in MILLILITRES.items() for n, x in enumerate(samples)
    ]


def in_a_cell(separator=",", around='"{}"'):
    rows = [[*key, around.format(separator.join(map(str, x)))] for key, x in MILLILITRES.items()]
    return table("ID,Stage,Trial,Volume [mL]", rows)


def across(names, fill=""):
    rows = [[*key, *x, *[fill] * (len(names) - len(x))] for key, x in MILLILITRES.items()]
    return table(",".join(["ID,Stage,Trial", *names]), rows)


def found(export):
    """Subject, stage and millilitres of each sound curve."""
    return [
        (x.identity.subject, x.identity.stage, (1000 * x.signals["volume_l"]).round().tolist())
        for x in export.recordings
        if not x.damage
    ]


def lines_named(export):
    damaged = [x.damage.line for x in export.recordings if x.damage]
    return damaged + [x.line for x in export.findings if x.severity == "error"]


LONG = table("ID,Stage,Trial,Time,Volume [mL]", long_rows())
NUMBERED = [f"vol_{n}_mL" for n in range(1, 131)]
BARE = table("ID,Stage,Trial,Volume [mL]", [[*key, *x] for key, x in MILLILITRES.items()])
LAYOUTS = {
    "long": (LONG, {}),
    "long, no time": (
        table("ID,Stage,Trial,Volume [mL]", [x[:3] + x[4:] for x in long_rows()]),
        RATE,
    ),
    "long, no trial": (
        table("ID,Stage,Time,Volume [mL]", [x[:2] + x[3:] for x in long_rows()]),
        {},
    ),
    "long, no trial or time": (
        table("ID,Stage,Volume [mL]", [x[:2] + x[4:] for x in long_rows()]),
        RATE,
    ),
    "long, keys once": (
        table(
            "ID,Stage,Trial,Time,Volume [mL]",
            [["", "", "", *x[3:]] if x[3] else x for x in long_rows()],
        ),
        {},
    ),
    "long, files joined": (LONG.replace("002,pre,1,0.0,", LONG[:32] + "002,pre,1,0.0,"), {}),
    "long, closing line": (LONG + "End of export\n", {}),
    "cell": (in_a_cell(), RATE),
    "cell, spaces": (in_a_cell(" ", "{}"), RATE),
    "cell, semicolons": (in_a_cell(";", "{};"), RATE),
    "cell, decimal commas": (in_a_cell(",0;", "{},0"), RATE),
    "cell, Python list": (in_a_cell(", ", '"[{}]"'), RATE),
    "across": (across(NUMBERED), RATE),
    "across, NA": (across(NUMBERED, "NA"), RATE),
    "across, zeros": (across(NUMBERED, 0), RATE),
    "across, ragged": (across(NUMBERED).replace(",,", "").replace(",\n", "\n"), RATE),
    "across, times": (
        across([f"{n / 100:.2f}" for n in range(130)]),
        {"columns": {"0.00": "volume [mL]"}},
    ),
    "across, units row": (
        across([f"vol_{n}" for n in range(130)]).replace("\n", "\n,,," + "mL," * 130 + "\n", 1),
        RATE,
    ),
    "across, thousands": (
        re.sub(r",(\d)(\d{3})\b", r",\1.\2", across(NUMBERED)).replace(",", ";"),
        RATE,
    ),
    "long, thousands": (re.sub(r",(\d)(\d{3})\n", r",\1.\2\n", LONG).replace(",", ";"), {}),
    "across, one label": (BARE, RATE),
    "across, no header": (
        BARE.partition("\n")[2],
        {"header": ("subject", "stage", "trial", "volume [mL]"), **RATE},
    ),
}


@pytest.mark.parametrize(("text", "own"), LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_gives_the_curves_that_were_written(text, own):
    export = read(text, **own)
    assert (found(export), export.findings) == (WRITTEN, [])
    np.testing.assert_allclose(export.recordings[3].signals["time_s"], np.arange(119) / 100)


@settings(max_examples=40)
@given(form=FORMS, layout=st.sampled_from(["long", "cell", "across"]))
def test_curves_read_back_equal_however_they_are_saved(form, layout):
    header = [("ID", ""), ("Stage", ""), ("Trial", "")]
    keys = {key: [key[0], key[1], str(key[2])] for key in KEYS}
    if layout == "long":
        header += [("Time", "s"), ("Volume", "mL")]
        rows = [[*keys[tuple(x[:3])], x[3], x[4]] for x in long_rows()]
    elif layout == "cell":
        header += [("Volume", "mL")]
        rows = [[*keys[key], ",".join(map(str, x))] for key, x in MILLILITRES.items()]
    else:
        header += [(name, "") for name in NUMBERED]
        rows = [[*keys[key], *x, *["NA"] * (130 - len(x))] for key, x in MILLILITRES.items()]
    assert found(read(saved(header, rows, form), **RATE)) == WRITTEN


def test_parquet_may_hold_a_list_in_a_cell():
    subjects, stages, samples = zip(*WRITTEN, strict=True)
    pq.write_table(
        pa.table({"ID": subjects, "stage": stages, "volume_ml": samples}), file := io.BytesIO()
    )
    assert found(read(file.getvalue(), **RATE)) == WRITTEN


def test_columns_of_one_row_can_be_several_blows():
    cells = [" ".join(map(str, x)) for x in MILLILITRES.values()]
    text = table(
        "ID,vol_pre_1,vol_pre_2,vol_post_1", [["001", *cells[:3]], ["002", cells[3], "", "NA"]]
    )
    own = {"column_patterns": ("{name}_{stage}_{trial}",), "units": {"volume_l": "mL"}, **RATE}
    assert found(read(text, **own)) == WRITTEN


def test_row_carries_its_own_factor_rate_and_verdict():
    samples = " ".join(map(str, MILLILITRES[KEYS[0]]))
    rows = [[1, 1.1, 50, "yes", samples], [2, 1.0, 200, "no", samples], [3, "", 100, "", samples]]
    first, second, third = read(
        table("ID,BTPS factor,Sampling rate,Acceptable,Volume [mL]", rows)
    ).recordings
    assert (first.signals["volume_l"][1], first.signals["time_s"][1]) == pytest.approx(
        (0.165, 0.02)
    )
    assert (second.signals["volume_l"][1], second.signals["time_s"][1]) == pytest.approx(
        (0.15, 0.005)
    )
    assert (first.accepted, second.accepted) == (True, False)
    assert (third.damage.line, "btps_factor" in third.damage.message) == (4, True)


DAMAGE = {
    "letter": lambda line: line[:-3] + "x" + line[-3:],
    "NUL in a number": lambda line: line[:-3] + "\0" + line[-3:],
    "cut short": lambda line: line[: len(line) * 2 // 3],
    "only its start": lambda line: line[:7],
    "stray quotation mark": lambda line: line[:8] + '"' + line[8:],
    "stray delimiter": lambda line: line[:10] + ",x," + line[10:],
    "sector of zeros": lambda line: line[:12] + "\0" * 600 + line[-3:],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(("layout", "line"), [("long", 150), ("cell", 3), ("across", 3)])
def test_damaged_row_costs_that_blow_alone_and_is_named(layout, line, damage):
    text, own = LAYOUTS[layout]
    lines = text.split("\n")
    lines[line - 1] = DAMAGE[damage](lines[line - 1].rstrip(",")) + "," * (
        17 * (layout == "across" and damage in ("letter", "NUL in a number"))
    )
    export = read("\n".join(lines), **own)
    assert found(export) == [WRITTEN[0], *WRITTEN[2:]]
    assert line in lines_named(export)


@pytest.mark.parametrize("row", ["001,pre,7,0.38,2745", "001,pre,2,0.0,2745", "001,pre,2,,2745"])
def test_wrong_key_or_time_never_leaves_half_a_blow(row):
    lines = LONG.split("\n")
    lines[149] = row
    export = read("\n".join(lines))
    assert found(export) == [WRITTEN[0], *WRITTEN[2:]]
    assert 150 in lines_named(export)


@pytest.mark.parametrize("at", [1, 40], ids=["in a key", "in a sample"])
def test_byte_that_is_no_utf8_costs_one_blow(at):
    rows = ("Zürich, Genève\n" + in_a_cell()).encode().split(b"\n")
    rows[5] = rows[5][:at] + b"\xff" + rows[5][at:]
    export = read(b"\n".join(rows), **RATE)
    assert (found(export), lines_named(export)) == (WRITTEN[:3], [6])


def test_curve_without_a_subject_is_not_given_to_the_one_above():
    export = read(LONG.replace("002,", ","))
    assert found(export) == WRITTEN[:3]
    assert "subject is empty" in messages(export)


def with_column(label, cells, trials=(1, 2, 1, 2)):
    """Four blows of one subject, as a table of each kind."""
    rows = list(zip(trials, cells, MILLILITRES.values(), strict=True))
    header = f"ID,Trial,{label},Volume [mL]"
    yield table(header, [["001", n, cell, *samples] for n, cell, samples in rows])
    yield table(header, [["001", n, cell, x] for n, cell, samples in rows for x in samples])


@pytest.mark.parametrize(
    ("label", "cells", "trials"),
    [
        ("Zeitpunkt", ["week 0", "week 0", "week 12", "week 12"], (1, 2, 3, 4)),
        ("cond", ["before", "before", "after", "after"], (1, 2, 3, 4)),
        ("k", [1, 2, 3, 4], (1, 1, 1, 1)),
        ("given", ["0 mg", "0 mg", "2 mg", "2 mg"], (1, 2, 1, 2)),
        ("BTPS", [1.09] * 4, (1, 2, 3, 4)),
    ],
)
def test_unread_column_that_may_change_the_meaning_is_doubted(label, cells, trials):
    for text in with_column(label, cells, trials):
        assert doubted(read(text, **RATE)) == [label]


def test_unread_column_parts_blows_under_a_running_clock_but_not_the_limbs_of_one():
    out = [8 * 0.97**n for n in range(150)]

    def export(flows, marks):
        rows = [
            ["001", mark, n / 100, x] for n, (mark, x) in enumerate(zip(marks, flows, strict=True))
        ]
        return read(table("ID,k,Time,Flow", rows))

    two = export(out + out, ["week 0"] * 150 + ["week 12"] * 150)
    assert (len(two.recordings), doubted(two)) == (2, ["k"])
    one = export(out + [-x for x in out], ["out"] * 150 + ["in"] * 150)
    assert (len(one.recordings), doubted(one)) == (1, [])


@pytest.mark.parametrize("separator", [";", "\t", " "])
def test_single_row_with_decimal_commas(separator):
    samples = MILLILITRES[KEYS[0]]
    text = separator.join(f"{x},0" for x in samples)
    assert found(read(text, header=("volume [mL]",), **RATE)) == [(None, None, samples)]


def test_comment_or_a_further_signal_is_no_cause_for_doubt():
    counted = table(
        "n,ID,Stage,Time,Volume [mL]", [[n, *x[:2], *x[3:]] for n, x in enumerate(long_rows())]
    )
    for text in (counted, *with_column("Comment", ["", "coughed once", "ok", ""], (1, 2, 3, 4))):
        export = read(text, **RATE)
        assert (len(found(export)), export.findings) == (4, [])


def test_trial_numbers_that_start_again_are_not_pooled():
    for text in with_column("Comment", [""] * 4):
        assert {x.damage.code for x in read(text, **RATE).recordings} == {"several_recordings"}
        assert len(found(read(text, assume_trials=True, **RATE))) == 4
    twice = in_a_cell() + in_a_cell().split("\n")[1]
    assert found(read(twice, **RATE)) == [*WRITTEN, WRITTEN[0]]


def test_table_sorted_by_time_is_refused_with_the_remedy():
    rows = sorted(long_rows(), key=lambda row: row[3])
    assert "Sort it" in rejection(table("ID,Stage,Trial,Time,Volume [mL]", rows)).message


def test_samples_under_an_unknown_label_name_the_setting():
    for text, column in (
        (in_a_cell().replace("Volume [mL]", "data"), "data"),
        (across([f"s{n}" for n in range(130)]), "s0"),
    ):
        assert f"'{column}'. Run pft confirm" in rejection(text, **RATE).text
        assert found(read(text, columns={column: "volume [mL]"}, **RATE)) == WRITTEN


def test_long_table_of_loops_keeps_its_values_and_outlives_a_bad_pressure():
    rows = [
        [who, 96 + who, n / 10, n % 3, 0.01, "" if n == 5 else 0.2]
        for who in (1, 2)
        for n in range(9)
    ]
    export = read(table("ID,ambient_kpa,time_s,flow_l_s,shift_volume_l,mouth_pressure_kpa", rows))
    assert [(x.kind, x.values, len(x.signals)) for x in export.recordings] == [
        ("loops", {"ambient_kpa": 97}, 3),
        ("loops", {"ambient_kpa": 98}, 3),
    ]
    assert [(x.code, x.line) for x in export.findings] == [("mouth_pressure_unread", 7)]


def test_summary_table_with_a_time_and_a_volume_stays_one():
    rows = [[n, 10 + n, 0.6, 3.1] for n in range(30)]
    assert read(table("ID,Time,Volume,FEV1", rows)).format.kind == "table"


NHANES = 'SEQN,SPATTYPE,SPAMANU,SPAFACT,SPXPTS,SPXRAW\n7,Bron,1,1.1,{},"' + "10,-1," * 20 + '5"\n'


def test_nhanes_steps_are_summed_from_zero_whatever_the_centre_has_set():
    own = {"flow_sign": "inspiration_positive", "sampling_rate_hz": 50, "btps_factor": 1.05}
    (blow,) = read(NHANES.format(41), **own).recordings
    np.testing.assert_allclose(blow.signals["volume_l"][[0, 1, -1]], [0, 0.011, 0.185 * 1.1])
    assert (blow.identity.stage, blow.signals["time_s"][1]) == ("post", 0.01)


def test_nhanes_curve_must_be_whole_and_have_its_factor():
    assert "41 samples where 60" in read(NHANES.format(60)).recordings[0].damage.message
    assert (
        "SPAFACT"
        in rejection(NHANES.format(41).replace("SPAFACT,", "").replace("1.1,", "")).message
    )


def test_mention_of_nhanes_above_a_header_changes_nothing():
    assert found(read("# made from SPXRAW\n" + LONG)) == WRITTEN


def streamed(data, **limits):
    """As a file too large to hold is read."""
    source = Source(lambda: io.BytesIO(data), len(data))
    (part,) = dispatch.read_parts(
        source, FileReader(Centre(InputSettings(**RATE))), Limits(**limits)
    )
    return part.result


@pytest.mark.parametrize("layout", ["long", "cell", "across"])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode("cp1252"),
        lambda text: gzip.compress(text.encode()),
        lambda text: zipped({"curves.csv": text}),
    ],
    ids=["utf-16", "cp1252", "gzip", "zip"],
)
def test_streamed_file_gives_the_same_curves_and_lines(layout, save, monkeypatch):
    monkeypatch.setattr(containers, "SMALL_BYTES", 100)
    monkeypatch.setattr("pipelines.common.text._BLOCK", 700)
    text = "Zürich\n\n" + LAYOUTS[layout][0]
    export = streamed(save(text))
    assert found(export) == WRITTEN
    assert [x.line for x in export.recordings] == (
        [4, 114, 227, 343] if layout == "long" else [4, 5, 6, 7]
    )


@pytest.mark.parametrize("limit", [{"curves": 3}, {"file_mb": 0.001}, {"samples": 100}], ids=str)
def test_table_of_curves_has_limits_too(limit):
    assert f"limits.{next(iter(limit))}" in streamed(LONG.encode(), **limit).refusal.text


def test_only_a_table_of_curves_may_be_larger_than_200_mb():
    def result(text):
        source = Source(lambda: io.BytesIO(text.encode()), 900_000_000)
        return next(
            dispatch.read_parts(source, FileReader(Centre(InputSettings())), Limits())
        ).result

    assert found(result(LONG)) == WRITTEN
    assert "200 MB (limits.file_mb)" in result("subject,fev1_l\n1,3\n").text


@settings(max_examples=100)
@given(
    layout=st.sampled_from(list(LAYOUTS)),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 9), SPLINTERS), min_size=1, max_size=3
    ),
)
def test_no_damage_crashes_a_reader_of_curves(layout, edits):
    data, own = LAYOUTS[layout][0].encode(), LAYOUTS[layout][1]
    for share, removed, inserted in edits:
        at = int(share * len(data))
        data = data[:at] + inserted + data[at + removed :]
    (part,) = parts(data, **own)
    if not isinstance(part.result, RejectedError):
        for each in part.result.recordings:
            assert each.damage or np.isfinite(each.signals["time_s"]).all()
