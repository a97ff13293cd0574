"""The published tables as a review reads them: as they stand, or as a second reader may see them.

A decision changes more than a verdict. It moves the best blow, the stage's result, the medians of
loops and some findings, and any of these would tell a second reader what the first one did.
"""

from dataclasses import dataclass

from pipelines.store.older_runs import up_to_date
from pipelines.store.results import Results, literal
from schemas.findings import signals

STAGE = "centre, subject, visit, stage"
RECORDING = f"{STAGE}, file_id, recording"
OF_RECORDINGS = ("blows", "washout_tests", "plethysmography_tests")
_OF_BREATHS = {
    "washout_breaths": "washout_tests",
    "plethysmography_breaths": "plethysmography_tests",
}
_KEYS = f"{STAGE.replace(',', ' text,')} text, file_id text, recording int, breath int"
# Columns, and whole tables, that older runs lack. They are read as empty.
_ADDED_LATER = {
    **dict.fromkeys(OF_RECORDINGS, "signal_id text"),
    "decisions": "field text, reviewer text, decided_at timestamp, signal_id text, "
    "disagreement bool",
    "double_reads": f"{_KEYS}, field text, outcome text",
    "plethysmography_shutters": f"{_KEYS}, frc_pleth_l double, included bool, reason text",
}
_BY_THE_RULES = "auto_included as included, auto_reason as reason"
# What the measurement of one washout or body-box recording finds. These two go when it is decided.
_OF_A_TEST_ALONE = sorted(
    {code.name for area in (signals.WASHOUT, signals.BODY_BOX) for code in area.codes}
    - {"frc_outlier", "use_consensus_protocol"}
)


@dataclass(frozen=True)
class Tables:
    """`tables["blows"]` is SQL that may follow `from`. `decisions` has only over-reads."""

    results: Results
    only_reader: str | None = None
    """If given, the tables are as if nobody else had decided anything."""

    def __getitem__(self, table: str) -> str:
        stored = self._stored(table)
        if table == "decisions":
            stored = f"(from {stored} union all by name {self._on_copies(stored)})"
        if self.only_reader is None:
            return stored
        return f"({self._unread(table, stored, self.only_reader)})"

    def _on_copies(self, decisions: str) -> str:
        """A decision has one row, but also holds for the same samples under another person."""
        recordings = " union all ".join(
            f"select {RECORDING}, signal_id, override from {self._stored(x)}" for x in OF_RECORDINGS
        )
        place = ", ".join(f"copy.{name} as {name}" for name in RECORDING.split(", "))
        return f"""
            select decided.* replace ({place})
            from {decisions} as decided join ({recordings}) as copy using (signal_id)
            where (copy.file_id, copy.recording) <> (decided.file_id, decided.recording)
                and status <> 'lapsed'
                and (copy.override is not null or action = 'confirm' or breath is not null)
        """

    def _stored(self, table: str) -> str:
        parts = [f"from {up_to_date(self.results, table)}"] if table in self.results.tables else []
        if table == "decisions":
            parts = [f"{x} where action in ('accept', 'reject', 'confirm')" for x in parts]
            parts = parts or [_from_overrides()]
        if table in _ADDED_LATER:
            columns = (column.split() for column in _ADDED_LATER[table].split(", "))
            nulls = ", ".join(f'null::{kind} as "{name}"' for name, kind in columns)
            parts.append(f"select {nulls} limit 0")
        return f"({' union all by name '.join(f'({part})' for part in parts)})"

    def _unread(self, table: str, stored: str, reader: str) -> str:
        match table:
            case "decisions":
                # Its status would tell whether somebody else has decided since.
                return f"""select * replace ('applied' as status, false as disagreement)
                    from {stored} where status in ('applied', 'superseded')
                    and {_plain("reviewer")} = {_plain(literal(reader))}"""
            case "double_reads":
                return f"from {stored} limit 0"
            case "changes":
                return f"from {stored} where starts_with(column_name, 'auto_')"
            case "findings":
                return (
                    f"select * replace (null as status) from {stored} "
                    f"where file_id is not null and code in {_OF_A_TEST_ALONE}"
                )
            case "blows":
                size = "if(auto_fev1_acceptable and auto_fvc_acceptable, fev1_l + fvc_l, null)"
                return f"""select * replace (
                    auto_fev1_acceptable as fev1_acceptable, auto_fev1_acceptable as fev1_usable,
                    auto_fvc_acceptable as fvc_acceptable,
                    {size} = max({size}) over (partition by {STAGE}) as best) from {stored}"""
            case "spirometry":
                return f"""select {STAGE}, null::text as fev1_grade, null::text as fvc_grade,
                    max(fev1_l) filter (auto_fev1_acceptable) as fev1_l,
                    max(pef_l_s) filter (auto_fev1_acceptable) as pef_l_s,
                    max(fvc_l) filter (auto_fvc_acceptable) as fvc_l from blows group by all"""
            case "washout_tests":
                slopes = "null::double as scond_per_l, null::double as sacin_per_l"
                return f"select * replace ({_BY_THE_RULES}, {slopes}) from {stored}"
            case "washout_breaths":
                return f"select * replace ({_BY_THE_RULES}, auto_included as used) from {stored}"
            case "plethysmography_breaths":
                return f"select * replace ({_BY_THE_RULES}) from {stored}"
            case "plethysmography_tests":
                return f"""select * exclude (quiet, middle)
                    replace ({_BY_THE_RULES}, quiet as n_loops, middle as sreff_kpa_s)
                    from {stored} left join (
                        select {RECORDING}, count_if(auto_included)::int as quiet,
                            median(sreff_kpa_s) filter (auto_included) as middle
                        from plethysmography_breaths group by all
                    ) using ({RECORDING})"""
            case "plethysmography_shutters":
                own = "frc_pleth_l is not null as included, if(frc_pleth_l is null, reason, null)"
                return f"select * replace ({own} as reason) from {stored}"
            case "subjects" | "curves":
                return f"from {stored}"
        # The results of stages.
        return f"from {stored} limit 0"


def _plain(name: str) -> str:
    """SQL for a reader's name without regard to case and spaces."""
    return f"lower(regexp_replace({name}, ' +', ' ', 'g'))"


def _from_overrides() -> str:
    """Runs without `decisions` show what was decided in their `override` columns."""
    decided = "override as action, override_reason as reason, 'applied' as status"
    wholes = [f"select {RECORDING}, null::int as breath, {decided} from {x}" for x in OF_RECORDINGS]
    # The loops of a rejected recording repeat its override.
    breaths = [
        f"select {RECORDING}, breath, {decided} from {table} anti join "
        f"(from {tests} where override = 'reject') using (file_id, recording)"
        for table, tests in _OF_BREATHS.items()
    ]
    return f"from ({' union all '.join(wholes + breaths)}) where action is not null"
