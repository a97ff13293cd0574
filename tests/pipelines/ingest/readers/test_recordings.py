import gzip

import numpy as np
import pytest

from tests.pipelines.ingest.readers.reading import parts, read, rejection, rows
from tests.pipelines.ingest.readers.test_forms import as_workbook, zipped

B_HEADER = "Time\tFlow_BTPS\tO2\tCO2\tN2\tMMss\t(SPW_V3.3.1;Pre=24;Post=22;O2=0.6)\n"


@pytest.mark.parametrize(
    ("last_line", "code"),
    [
        ("0.01,0.3", "time_backwards"),
        ("0.02,0.3", "time_backwards"),
        ("0.03,inf", "not_finite"),
        ("0.03,nan", "not_finite"),
        ("0.03,1e999", "not_finite"),
        ("0.03,", "bad_value"),
        ("0.03", "truncated"),
        ("0,03,0,3", "extra_values"),
        ("0.03,3000", "out_of_range"),
    ],
)
def test_bad_samples_are_rejected_with_their_line(last_line, code):
    error = rejection(f"# a comment\ntime_s,volume_l\n0,0\n\n0.01,0.1\n0.02,0.2\n{last_line}")
    assert (error.code, error.line) == (code, 7)


@pytest.mark.parametrize(
    "above",
    [
        "# ambient_kpa: 96.5",
        "# ambient_kpa: 96,5;;",
        "Ambient pressure [hPa];965",
        "# ambient = 965 hPa",
    ],
)
def test_values_above_the_header(above):
    export = read(f"{above}\n# frc_pleth_l: 3.2\ntime_s;flow_l_s;shift_volume_l\n0;1;0\n1;2;0\n")
    assert (export.format.kind, export.recordings[0].values) == ("loops", {"ambient_kpa": 96.5})
    assert rows(export)[0].values == {"frc_pleth_l": 3.2}


def test_dead_space_in_millilitres_under_a_litre_label_is_refused():
    error = rejection("# dead_space_pre_l: 24\ntime_s,flow_l_s,n2_pct\n0,1,78\n1,2,78\n")
    assert (error.code, error.line) == ("bad_value", 1)


def test_profile_gives_header_rate_increments_sign_and_btps():
    settings = {"header": ("volume [mL]",), "volume_increments": True, "btps_factor": 1.1}
    assert "input.sampling_rate_hz" in rejection("0\n-100\n-50\n", **settings).text
    export = read(
        "0\n-100\n-50\n", sampling_rate_hz=50, flow_sign="inspiration_positive", **settings
    )
    np.testing.assert_allclose(export.recordings[0].signals["volume_l"], [0, 0.11, 0.165])
    np.testing.assert_allclose(export.recordings[0].signals["time_s"], [0, 0.02, 0.04])


@pytest.mark.parametrize("delimiter", ["\t", " ", ";"])
def test_b_file_is_turned_round_and_takes_no_correction_from_the_profile(delimiter):
    text = f"{B_HEADER}0\t0.5\t15\t4\t78\t29\n5\t-0.25\t15\t4\t-0.3\t29\n".replace("\t", delimiter)
    export = read(text, btps_factor=1.1, flow_sign="inspiration_positive")
    (recording,) = export.recordings
    assert recording.signals["flow_l_s"].tolist() == [-0.5, 0.25]
    assert recording.signals["time_s"].tolist() == [0, 0.005]
    assert recording.values == {
        "gas_delay_s": 0,
        "dead_space_pre_l": 0.024,
        "dead_space_post_l": 0.022,
    }
    assert export.format.software_version == "Spiroware 3.3.1"


def test_a_file_asks_for_the_b_file():
    assert "B-file" in rejection("Time\tFlow\tO2\tCO2\tMMss\n0\t1\t2\t3\t4\n5\t1\t2\t3\t4\n").text


SAMPLES = "time_s,volume_l\n" + "".join(f"{n},0\n" for n in range(2000))


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (SAMPLES, {"samples": 1000}),
        (SAMPLES.replace(",", ";").replace(";0", ";0,0"), {"samples": 1000}),
        (gzip.compress(SAMPLES.encode()), {"unpacked_mb": 0.001}),
        (zipped({"a.csv": SAMPLES}), {"unpacked_mb": 0.001}),
        (zipped({"a.csv": "", "b.csv": ""}), {"archive_members": 1}),
        (as_workbook([[]] * 500 + [[""] * 300 + ["x"]], "xlsx"), {"cells": 10_000}),
    ],
    ids=range(6),
)
def test_past_a_limit_comes_a_refusal_that_names_it(content, limit):
    assert f"limits.{next(iter(limit))}" in rejection(content, limits=limit).text


def test_archives_inside_archives_have_an_end():
    data = SAMPLES.encode()
    for _ in range(5):
        data = gzip.compress(data)
    assert rejection(data).code == "too_large"


def test_member_that_leads_out_of_the_archive_is_refused_alone():
    outside, inside = parts(zipped({"../a.csv": SAMPLES, "b.csv": SAMPLES}))
    assert (outside.result.code, inside.result.format.kind) == ("unsafe_path", "blow")


def test_file_cut_inside_its_last_number_is_rejected_but_a_missing_line_end_is_fine():
    whole = "time_s,volume_l\n" + "\n".join(f"{n},{n / 7:.4f}" for n in range(30))
    assert len(read(whole).recordings[0].signals["time_s"]) == 30
    for cut in range(1, 9):
        error = rejection(whole[:-cut])
        assert error.line == 31
