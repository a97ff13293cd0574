"""`pft explain`: every file, exclusion and rule behind one subject's numbers."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from pipelines.analysis.schedule import Schedule
from pipelines.cli.output import as_text
from pipelines.common.wording import printable
from pipelines.store.results import Results, fetch, literal, no_such_subject

_Row = dict[str, Any]
_DECISION = (
    *("visit", "stage", "action", "file", "breath", "field", "old", "new", "finding_id"),
    *("reason", "reviewer", "decided_at", "status", "source"),
)
_VERDICT = ("override", "override_reason")
_CONDITIONS = ("agent", "concentration_mg_ml", "dose_ug", "minutes")
_WASHOUT = ("frc_l", "lci", "lci_adjusted", "scond_per_l", "sacin_per_l")
_BOX = ("sreff_kpa_s", "sgeff_per_kpa_s", "swob_kpa_l2", "vt_l", "ti_s", "n_loops")
# Title, table and the columns worth showing. Columns that are null throughout are left out.
# fmt: off
_SECTIONS = (
    ("Stages", "stages", _CONDITIONS),
    ("Blows", "blows", ("file", "fev1_l", "fvc_l", "pef_l_s", "bev_l", "esi", "fev1_acceptable",
                        "fvc_acceptable", "best", "reason", "auto_reason", *_VERDICT)),
    ("Spirometry", "spirometry", ("fev1_l", "fvc_l", "fev1_fvc", "fev1_grade", "fvc_grade", "esi",
                                  "esi_five_point", "source", "reason")),
    ("Washout tests", "washout_tests", ("file", *_WASHOUT, "included", "reason", "auto_reason",
                                        *_VERDICT)),
    ("Washout breaths left out or overridden", "washout_breaths",
     ("file", "breath", "expired_l", "turnover", "sn_per_l", "included", "reason", *_VERDICT)),
    ("Washout", "washout", ("protocol", "tracer", "crosstalk", *_WASHOUT, "frc_basis", "n_tests",
                            "source", "reason")),
    ("Body-box recordings", "plethysmography_tests", ("file", *_BOX, "included", "reason",
                                                      *_VERDICT)),
    ("Body-box breaths left out or overridden", "plethysmography_breaths",
     ("file", "breath", "vt_l", "sreff_kpa_s", "included", "reason", *_VERDICT)),
    ("Shutter manoeuvres", "plethysmography_shutters",
     ("file", "shutter", "breath", "gas_volume_l", "above_rest_l", "frc_pleth_l", "included",
      "reason")),
    ("Body box", "plethysmography", (*_BOX, "frc_pleth_l", "tlc_l", "tlc_derived", "rv_l",
                                     "rv_derived", "source", "reason")),
    ("Gas transfer", "gas_transfer", ("dlco_mmol_min_kpa", "kco_mmol_min_kpa_l", "va_l", "hb_g_l",
                                      "dlco_adjusted_mmol_min_kpa", "reason")),
    ("Slow volumes", "slow_volumes", ("ic_l", "erv_l", "reason")),
    ("Reported values", "reported",
     ("file", "line", "measure", "value", "original", "included", "reason")),
    ("Z-scores", "zscores", ("measure", "equation", "value", "predicted", "lln", "uln", "z", "band",
                             "reason", "caution")),
    ("Bronchodilator response", "bronchodilator",
     ("measure", "pre", "post", "change_pct", "change_z", "responder_2005", "responder_2022",
      "responder", "reason")),
    ("Classes", "classes", ("ers_pattern", "ers_severity", "gold_airflow_grade", "reason")),
    ("Steps of the challenge", "challenge_steps", ("cumulative_dose_ug", "fev1_l", "fall_pct")),
    ("Challenge", "challenge", ("agent", "baseline_stage", "baseline_fev1_l", "max_fall_pct",
                                "pc20_mg_ml", "pd20_ug", "pd15_mg", "censored", "positive",
                                "category", "diluent_fall_pct", "reason")),
    ("Time course", "time_course", ("measure", "baseline", "peak", "peak_minutes", "last",
                                    "last_minutes", "mean_change", "reason")),
    ("Airway response", "airway_response",
     ("status", "direction", "delta_r_total_pct", "delta_r_total_pct_low", "delta_r_total_pct_high",
      "delta_vc_l", "reason", "caution")),
    ("Site of the airway response", "airway_response",
     ("ps", "ps_low", "ps_high", "pg", "pg_low", "pg_high", "pw", "pw_low", "pw_high")),
)
# fmt: on
_SETTINGS_BEHIND = {
    "blows": ("spirometry", "esi"),
    "washout_tests": ("washout",),
    "plethysmography": ("plethysmography",),
    "airway_response": ("airway",),
    "zscores": ("reference",),
    "bronchodilator": ("bronchodilator",),
    "classes": ("classes",),
    "challenge": ("challenge",),
}


def explain_subject(results: Results, centre: str, subject: str) -> str:
    who = f"centre = {literal(centre)} and subject = {literal(subject)}"
    names = ["subjects", "findings", "decisions", *(table for _, table, _ in _SECTIONS)]
    tables = {
        name: _rows(results, f"from {name} where {who}") if name in results.tables else []
        for name in names
    }
    used = {row["file_id"] for rows in tables.values() for row in rows if row.get("file_id")}
    files = _rows(
        results, f"from files where ({who}) or file_id in ({', '.join(map(literal, ['', *used]))})"
    )
    if not (tables["subjects"] or files or tables["decisions"]):
        raise no_such_subject(results, f"{centre}/{subject}")

    lines = [printable(f"{centre}/{subject} in run {results.run_id}")]
    files.sort(key=lambda file: file["path"])
    lines += _block("Files", files, ("file_id", "path", "status", "kind", "reason"))
    lines += _block(
        "Findings", tables["findings"], ("finding_id", "status", "severity", "code", "message")
    )
    file_names = {file["file_id"]: file["path"].rpartition("/")[2] for file in files}
    decisions = sorted(tables["decisions"], key=lambda row: str(row["decided_at"] or ""))
    lines += _block("Decisions", [_for_display(row, file_names) for row in decisions], _DECISION)
    places = {(x["visit"], x["stage"]): x["position"] for x in tables["stages"]}
    described = {x["visit"] for x in tables["stages"] if any(x[name] for name in _CONDITIONS)}
    tables["stages"] = [row for row in tables["stages"] if row["visit"] in described]
    order = {label: at for at, label in enumerate(Schedule(results).order)}
    for person in sorted(tables["subjects"], key=lambda row: order.get(row["visit"], len(order))):
        known = {
            k: v
            for k, v in person.items()
            if v is not None and k not in ("centre", "subject", "visit")
        }
        about = ", ".join(f"{name} {value}" for name, value in known.items())
        lines += ["", printable(f"=== Visit {person['visit']}: {about}")]
        for title, table, columns in _SECTIONS:
            rows = [
                _for_display(row, file_names)
                for row in tables[table]
                if row["visit"] == person["visit"]
            ]
            rows.sort(key=lambda row: _reading_order(row, places))
            if table.endswith("_breaths"):
                rows = [row for row in rows if not row["included"] or row["override"]]
            lines += _block(title, rows, ("stage", *columns))
    return "\n".join([*lines, "", "=== Rules in force", *_rules(results, centre, tables)])


def _rows(results: Results, sql: str) -> list[_Row]:
    columns, rows = fetch(results, sql)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _reading_order(row: _Row, places: dict[tuple[str, str], int]) -> tuple[int, int, str]:
    stage = row.get("stage", "")
    # A run of the first release has no table of stages, and only pre and post.
    return (
        places.get((row["visit"], stage), stage == "post"),
        row.get("blow", 0),
        row.get("file", ""),
    )


def _for_display(row: _Row, file_names: dict[str, str]) -> _Row:
    number = f" #{row['recording']}" if (row.get("recording") or 1) > 1 else ""
    shown = {name: float(f"{x:.4g}") if isinstance(x, float) else x for name, x in row.items()}
    if not row.get("override"):
        shown["auto_reason"] = None
    return (
        shown | {"file": name + number}
        if (name := file_names.get(row.get("file_id", "")))
        else shown
    )


def _block(title: str, rows: list[_Row], columns: tuple[str, ...]) -> list[str]:
    filled = [name for name in columns if any(row.get(name) is not None for row in rows)]
    if not filled:
        return []
    cells = [["" if row.get(name) is None else row[name] for name in filled] for row in rows]
    return ["", title, *(f"  {line}" for line in as_text(filled, cells).splitlines())]


def _rules(results: Results, centre: str, tables: dict[str, list[_Row]]) -> Iterator[str]:
    settings = json.loads(fetch(results, "select arg_max(settings, run_id) from runs")[1][0][0])
    own = defaultdict(dict, settings["centres"].get(centre, settings))
    for table, sections in _SETTINGS_BEHIND.items():
        for section in sections if tables[table] else ():
            values = ", ".join(
                f"{name}={json.dumps(value)}" for name, value in own[section].items()
            )
            yield f"  [{section}] {values}"
