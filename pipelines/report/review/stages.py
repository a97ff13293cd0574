"""The rows that a review holds. A recording is judged among the others, so it brings its stage."""

from collections import defaultdict
from typing import Any

from pipelines.report import page_data
from pipelines.report.review.queue import IS_DOUBT, METHODS
from pipelines.report.review.tables import STAGE, Tables
from pipelines.store.results import fetch, fetch_arrow, identifier

QUEUED = "_pft_queued"
"""A temporary table: the queue, with the `place` of each recording's stage on the page."""
_JUDGED = "file_id recording auto_reason auto_rules"
_COUNTED = f"{_JUDGED} auto_included included"
_COLUMNS = {
    "spirometry": "fev1_l fvc_l pef_l_s vc_l fev1_grade fvc_grade reason",
    "blows": f"{_JUDGED} blow fev1_l fvc_l pef_l_s bev_l fet_s pef_volume_l fivc_l last_second_l "
    "glottic_closure_s late_cough_s extra_breath_s auto_fev1_acceptable auto_fvc_acceptable",
    "washout": "frc_l lci scond_per_l sacin_per_l intercept_per_l reason",
    "washout_tests": f"{_COUNTED} tracer frc_l lci scond_per_l sacin_per_l start_s n_breaths "
    "end_point_breath",
    "washout_breaths": f"{_COUNTED} reason breath start_s turnover window_start_l window_end_l "
    "slope_pct_per_l intercept_pct sn_per_l used",
    "plethysmography": "sreff_kpa_s frc_pleth_l reason",
    "plethysmography_tests": f"{_COUNTED} sreff_kpa_s n_loops",
    "plethysmography_breaths": f"{_COUNTED} reason breath sreff_kpa_s",
    "plethysmography_shutters": "file_id recording shutter breath pressure_swing_kpa frc_pleth_l "
    "included reason",
    "findings": "file_id recording code detail advice first_breath last_breath",
    "decisions": "file_id recording breath field action reason reviewer decided_at status "
    "disagreement",
    "curves": "file_id recording curve breath x y",
}
_CURVES = {
    "spirometry": page_data.WHOLE_BLOW,
    "washout": ("washout_tracer", "washout_volume", "expirogram"),
    "plethysmography": ("loop", "shutter"),
}


def stages_of(tables: Tables, details: list[str]) -> list[str]:
    """For each `place` of the queue, its pieces for `assets/rows.js`, with commas between.
    `details` are the columns of `subjects` to show."""
    results, wanted = tables.results, {x: names.split() for x, names in _COLUMNS.items()}
    wanted["subjects"] = details
    pieces: defaultdict[int, list[bytes]] = defaultdict(list)
    for table, join in _joins(tables).items():
        source = tables[table]
        if table == "curves":
            # Flow has the same times as volume, so they are sent once.
            source = f"(select * replace (if(curve = 'whole_flow_time', [], x) as x) from {source})"
        stored = fetch(results, f"from {source} limit 0")[0]
        names = [name for name in wanted[table] if name in stored]
        rows = fetch_arrow(
            results,
            "select queued.place as _pft_place, '' as centre, '' as subject, "
            f"{', '.join(f'own.{identifier(name)}' for name in names)} from {source} as own "
            f"join (select distinct place, method, {STAGE} from {QUEUED}) as queued {join} "
            "order by 1",
        )
        for batch in rows.to_batches(8_192):
            for place, piece in page_data.pieces(table, batch, names, batch[0].to_numpy()):
                pieces[place].append(piece)
    return [b",".join(pieces[place]).decode() for place in range(len(pieces))]


def files_of(tables: Tables) -> dict[str, list[Any]]:
    """For each file on the page: its masked name, its hash, and its recordings' `signal_id`."""
    held = " union all ".join(
        f"select file_id, recording, signal_id from {tables[x.recordings]} "
        f"semi join (from {QUEUED} where method = '{x.name}') using ({STAGE})"
        for x in METHODS
    )
    sql = (
        "select file_id, label, sha256, recording, signal_id "
        f"from ({held}) join (select file_id, label, sha256 from files) using (file_id) "
        "order by all"
    )
    files: dict[str, list[Any]] = {}
    for file_id, label, sha256, recording, signal_id in fetch(tables.results, sql)[1]:
        files.setdefault(file_id, [label, sha256, {}])[2][str(recording)] = signal_id
    return files


def _joins(tables: Tables) -> dict[str, str]:
    """How each table's rows are found from a queued stage and its method."""
    of_stage = f"using ({STAGE})"
    joins = {
        table: f"{of_stage} where method = '{x.name}'"
        for x in METHODS
        for table in filter(None, (x.name, x.recordings, x.breaths))
    }
    whole = fetch(
        tables.results, f"select 1 from curves where curve in {_CURVES['spirometry']} limit 1"
    )
    # Older runs stored only the expiration.
    curves = _CURVES if whole[1] else _CURVES | {"spirometry": page_data.EXPIRATION}
    drawn = " or ".join(f"method = '{x}' and curve in {names}" for x, names in curves.items())
    return joins | {
        "curves": f"{of_stage} where {drawn}",
        "findings": f"{of_stage} where file_id is not null or {IS_DOUBT}",
        "plethysmography_shutters": f"{of_stage} where method = 'plethysmography'",
        "decisions": f"{of_stage} where status = 'applied' or disagreement",
        "subjects": "using (centre, subject, visit)",
    }
