"""The rows behind the subject pages, as scripts: a page on disk may load a script, but no JSON."""

import base64
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import orjson

# PyArrow would load it on first use, which here is in a thread, and racing imports can fail.
import pandas  # noqa: F401
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from pipelines.settings.blinding import is_blinded
from pipelines.settings.load import blinded_columns
from pipelines.store.results import Results, fetch_arrow, identifier, literal

_VERDICT = "reason auto_reason override override_reason"
_RECORDING = "visit stage file_id recording"
# What the pages show of each table; None is every column. `files.path` must never be here.
_SHOWN = {
    "subjects": None,
    "files": "visit stage file_id label kind status reason",
    "findings": "visit stage severity message place detail file_id finding_id status",
    "stages": "visit stage position agent concentration_mg_ml dose_ug minutes",
    "spirometry": "visit stage fev1_l fvc_l fev1_fvc pef_l_s fef25_75_l_s fev1_grade fvc_grade esi "
    "esi_five_point fev075_l vc_l source reason",
    "blows": f"{_RECORDING} blow fev1_l fvc_l pef_l_s bev_l fet_s pef_volume_l fev1_acceptable "
    "fvc_acceptable best relaxed esi esi_a1 esi_a2 esi_a3 esi_vf_l esi_has_inflection esi_reason "
    f"fev1_override fvc_override {_VERDICT}",
    "washout": "visit stage protocol tracer frc_l lci lci_adjusted scond_per_l sacin_per_l "
    "intercept_per_l n_tests frc_used_l frc_basis source reason",
    "washout_tests": f"{_RECORDING} tracer crosstalk frc_l lci scond_per_l sacin_per_l "
    f"c0_pct start_s n_breaths end_point_breath included {_VERDICT}",
    "washout_breaths": f"{_RECORDING} breath start_s end_tidal_pct turnover window_start_l "
    f"window_end_l slope_pct_per_l intercept_pct sn_per_l included used {_VERDICT}",
    "plethysmography": "visit stage sreff_kpa_s sgeff_per_kpa_s swob_kpa_l2 vt_l frc_pleth_l tlc_l "
    "rv_l tlc_derived rv_derived n_loops source reason",
    "plethysmography_tests": f"{_RECORDING} sreff_kpa_s n_loops included {_VERDICT}",
    "plethysmography_breaths": f"{_RECORDING} breath sreff_kpa_s included auto_rules {_VERDICT}",
    "plethysmography_shutters": f"{_RECORDING} shutter breath pressure_swing_kpa frc_pleth_l "
    "included reason",
    "airway_response": "visit status reason direction ps ps_low ps_high pg pg_low pg_high pw "
    "pw_low pw_high fit_error_pre fit_error_post delta_r_total_pct delta_r_total_pct_low "
    "delta_r_total_pct_high delta_vc_l caution",
    "airway_generations": "visit generation reliable delta_r_pct delta_r_pct_low delta_r_pct_high "
    "delta_c_pct delta_c_pct_low delta_c_pct_high",
    "zscores": "visit stage measure equation value predicted lln uln percent_predicted z band "
    "reason caution",
    "bronchodilator": "visit measure pre post change change_pct change_z responder_2005 "
    "responder_2022 responder reason",
    "classes": "visit stage ers_pattern ers_severity gold_airflow_grade reason",
    "gas_transfer": "visit stage dlco_mmol_min_kpa kco_mmol_min_kpa_l va_l hb_g_l "
    "dlco_adjusted_mmol_min_kpa reason",
    "slow_volumes": "visit stage ic_l erv_l reason",
    "challenge": None,
    "challenge_steps": "visit stage step concentration_mg_ml dose_ug cumulative_dose_ug minutes "
    "fall_pct",
    "time_course": None,
    "reported": "visit stage line measure value reason",
    "decisions": f"{_RECORDING} breath action reason reviewer decided_at status field old "
    "new finding_id disagreement",
    "curves": f"{_RECORDING} curve breath x y",
}
EXPIRATION = ("flow_volume", "volume_time")
WHOLE_BLOW = ("whole_volume_time", "whole_flow_time")
"""Curves that only the review draws."""
# A column, and its values in the rows that are left out.
_LEFT_OUT: dict[str, tuple[str, Sequence[Any]]] = {
    "zscores": ("headline", [False]),
    "reported": ("included", [True]),
    "curves": ("curve", WHOLE_BLOW),
}
# Columns of a few words that say nothing about a person. Each word is written once in a piece.
_CODED = ("measure", "equation", "source", "curve", "ers_pattern", "ers_severity")
SEPARATOR = "\x1f"
"""Between centre and subject in a row's key."""
_STEPS = 65_535


def study_of(results: Results) -> Path:
    """A run's folder is STUDY/results/<kind>/<name>."""
    return results.folder.parents[2]


def shown_columns(results: Results) -> dict[str, list[str]]:
    """By table, of those that this run has: an earlier release stored fewer."""
    found = {}
    for table in (table for table in _SHOWN if table in results.tables):
        stored = pq.read_schema(results.folder / f"{table}.parquet").names
        wanted = (_SHOWN[table] or "").split() or stored[2:]
        found[table] = [name for name in wanted if name in stored]
    # A run from before a column was blinded still has it.
    hidden = blinded_columns(study_of(results))
    found["subjects"] = [name for name in found["subjects"] if not is_blinded(name, hidden)]
    return found


def _left_out(results: Results) -> dict[str, tuple[str, Sequence[Any]]]:
    """A correction of a blinded column holds its values too."""
    hidden = blinded_columns(study_of(results))
    if not hidden or "field" not in shown_columns(results).get("decisions", ()):
        return _LEFT_OUT
    fields = pq.read_table(results.folder / "decisions.parquet", columns=["field"])[0].to_pylist()
    corrected = [name for name in set(fields) if is_blinded(name, hidden)]
    return _LEFT_OUT | ({"decisions": ("field", corrected)} if corrected else {})


def digests(results: Results) -> tuple[list[str], NDArray[np.uint64]]:
    """The subjects' keys in order, and for each a number that changes with their page.

    Someone who is named only in `decisions`, as after a withdrawal, has no page.
    """
    parts, left_out = [], _left_out(results)
    for table, names in shown_columns(results).items():
        columns = ", ".join(map(identifier, names))
        part = f"select centre, subject, hash('{table}', {columns}) as h from {table}"
        if table in left_out:
            column, values = left_out[table]
            listed = ", ".join(literal(str(value)) for value in values)
            part += f" where ({column} in ({listed})) is not true"
        if table == "decisions":
            part = f"from ({part}) semi join subjects using (centre, subject)"
        parts.append(part)
    sql = (
        f"select centre || chr({ord(SEPARATOR)}) || subject as who, "
        f"(sum(h) & {2**64 - 1})::ubigint "
        f"from ({' union all '.join(parts)}) where centre is not null and subject is not null "
        "group by centre, subject order by who"
    )
    found = fetch_arrow(results, sql)
    return found[0].to_numpy().tolist(), found[1].to_numpy()


def statements(results: Results, keys: list[str], places: Any) -> Iterator[tuple[int, bytes]]:
    """JavaScript that hands over these subjects' rows, with their place, a batch at a time.
    The keys are in order."""
    wanted, left_out = pa.array(keys, pa.string()), _left_out(results)
    for table, names in shown_columns(results).items():
        source = pq.ParquetFile(results.folder / f"{table}.parquet")
        size = 8_192 if table == "curves" else 131_072
        for group in range(source.num_row_groups):
            shown = np.ones(source.metadata.row_group(group).num_rows, dtype=bool)
            if table in left_out:
                column, values = left_out[table]
                cells = source.read_row_group(group, [column], use_threads=False)[column]
                shown = ~pc.is_in(cells, pa.array(values, cells.type)).to_numpy()
            if not shown.any():
                continue
            own = _keys(source.read_row_group(group, ["centre", "subject"], use_threads=False))
            # Most tables are in order, so a group can hold only a few of the keys.
            first, last = (x.as_py() or "" for x in pc.min_max(own).values())
            near = slice(bisect_left(keys, first), bisect_right(keys, last))
            found = pc.index_in(own, wanted[near]).fill_null(-1).to_numpy()
            placed = np.where(shown, np.r_[places[near], -1][found], -1)
            if not (placed >= 0).any():
                continue
            columns = ["centre", "subject", *names]
            for batch in source.iter_batches(size, [group], columns, use_threads=False):
                of_batch, placed = np.split(placed, [len(batch)])
                for at, piece in pieces(table, batch, names, of_batch):
                    yield at, b"pft.add(..." + piece + b");\n"


def _keys(rows: pa.Table | pa.RecordBatch) -> Any:
    return pc.binary_join_element_wise(rows["centre"], rows["subject"], SEPARATOR)


def pieces(
    table: str, batch: pa.RecordBatch, names: list[str], places: Any
) -> Iterator[tuple[int, bytes]]:
    """The rows of each place as JSON, for `assets/rows.js`. Those of place -1 are left out."""
    order = np.argsort(places, kind="stable")[np.count_nonzero(places < 0) :]
    if not len(order):
        return
    batch = batch.take(order)
    who = _plain(_keys(batch))
    lists = {x: _quantised(batch[x]) for x in names if pa.types.is_list(batch[x].type)}
    filled = [x for x in names if x not in lists and batch[x].null_count < len(order)]
    coded = {
        name: batch[name].dictionary_encode(null_encoding="encode")
        for name in filled
        if name in _CODED and table != "subjects"
    }
    words = {name: x.dictionary.to_pylist() for name, x in coded.items()}
    columns = {x: coded[x].indices.to_numpy() if x in coded else _plain(batch[x]) for x in filled}
    found, starts = np.unique(places[order], return_index=True)
    for at, start, end in zip(found.tolist(), starts, [*starts[1:], len(order)], strict=True):
        packed = {
            name: {
                "low": low[start:end],
                "high": high[start:end],
                "count": np.diff(offsets[start : end + 1]),
                "steps": base64.b64encode(steps[offsets[start] : offsets[end]].data).decode(),
            }
            for name, (offsets, low, high, steps) in lists.items()
        }
        cells = {name: x[start:end] for name, x in columns.items()}
        piece = [table, who[start:end], cells, packed, words]
        yield at, orjson.dumps(piece, option=orjson.OPT_SERIALIZE_NUMPY)


def _plain(column: pa.Array) -> Any:
    if pa.types.is_floating(column.type):
        values = column.to_numpy(zero_copy_only=False)
        # Single precision is half as long to write, but a covariate may be a long whole number.
        return values.astype(np.float32) if not (np.abs(values) > 1e6).any() else values.copy()
    if pa.types.is_string(column.type):
        # Most texts repeat, and each is made a Python string only once.
        encoded = column.dictionary_encode(null_encoding="encode")
        return encoded.dictionary.to_numpy(zero_copy_only=False)[encoded.indices].tolist()
    return column.to_pylist()


def _quantised(column: pa.ListArray) -> tuple[Any, Any, Any, Any]:
    """Each curve as 16-bit steps between its extremes, which is finer than any screen."""
    counts = column.value_lengths().fill_null(0).to_numpy()
    offsets = np.r_[0, counts.cumsum()]
    values = np.nan_to_num(column.flatten().to_numpy(zero_copy_only=False))
    low, high = np.zeros((2, len(counts)), dtype=np.float32)
    filled = counts > 0
    if filled.any():
        low[filled] = np.minimum.reduceat(values, offsets[:-1][filled])
        high[filled] = np.maximum.reduceat(values, offsets[:-1][filled])
    scale = _STEPS / np.maximum(high - low, 1e-20)
    steps = np.rint((values - low.repeat(counts)) * scale.repeat(counts)).astype("<u2")
    return offsets, low, high, steps
