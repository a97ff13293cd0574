"""Which recordings need an eye, and why. All of it is SQL on the published tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from pipelines.report.review.tables import RECORDING, STAGE, Tables
from pipelines.report.run import Run
from pipelines.store.results import Results, literal

CAUSES = {"flagged": "Flagged", "near": "Near a limit", "deciding": "Decides a result"}
"""The most urgent first."""
NEAR = 0.8
"""A value is near its limit from this share of it on."""
DOUBTS = {
    "spirometry": (
        "blows_cut_short",
        "weak_effort",
        "suspect_best_blow",
        "uneven_flow",
        "suspect_zero_flow",
        "suspect_leak",
    ),
    "washout": ("frc_not_repeatable",),
    "plethysmography": ("frc_spread",),
}
"""Findings on a whole stage that a look at the recordings behind its result can settle."""
IS_DOUBT = " or ".join(f"method = '{x}' and code in {list(codes)}" for x, codes in DOUBTS.items())
FAILED_OF_A_BLOW = (
    "list_distinct([if(not auto_fev1_acceptable, 'fev1_l', null), "
    "if(not auto_fvc_acceptable, 'fvc_l', null)])"
)
"""SQL for the list of a blow's values that the rules exclude."""
_DECISIVE = 0.05
_FAILED_TEST = "if(auto_reason is null, [], ['whole']) as failed"
_CODES = "replace(string_agg(distinct code, '; ' order by code), '_', ' ')"


@dataclass(frozen=True)
class Reviewable:
    """A method whose table of stages has its name."""

    name: str
    title: str
    noun: str
    recordings: str
    breaths: str | None = None
    breath_noun: str = ""


METHODS = (
    Reviewable("spirometry", "Spirometry", "blow", "blows"),
    Reviewable(
        "washout", "Washout", "washout", "washout_tests", "washout_breaths", "washout breath"
    ),
    Reviewable(
        "plethysmography",
        "Body box",
        "body-box recording",
        "plethysmography_tests",
        "plethysmography_breaths",
        "body-box loop",
    ),
)


@dataclass(frozen=True)
class Choice:
    """Which recordings to queue. An empty list or None leaves none out."""

    causes: Sequence[str] = tuple(CAUSES)
    centres: Sequence[str] = ()
    subjects: Sequence[str] = ()
    """As CENTRE/SUBJECT."""
    methods: Sequence[str] = ()
    since: date | None = None
    until: date | None = None
    only_new: bool = False
    reviewed_too: bool = False
    disputed: bool = False
    """Only those on which two readers disagree, whatever their causes."""


def queue(tables: Tables, run: Run, choice: Choice) -> str:
    """A query for the chosen recordings, with a column of words, or null, for each cause."""
    conditions = [f"coalesce({', '.join(choice.causes)}) is not null" if choice.causes else "true"]
    conditions += ["not reviewed"] * (not choice.reviewed_too)
    if choice.disputed:
        conditions = ["disputed"]
    for column, values in (
        ("centre", choice.centres),
        ("centre || '/' || subject", choice.subjects),
        ("method", choice.methods),
    ):
        conditions += [f"{column} in ({', '.join(map(literal, values))})"] * bool(values)
    conditions += [f"visit_date >= '{choice.since}'"] * bool(choice.since)
    conditions += [f"visit_date <= '{choice.until}'"] * bool(choice.until)
    # A first run has no changes, and all of it is new.
    if choice.only_new:
        conditions += [
            f"(({STAGE}, recordings) in (select ({STAGE}, table_name) from {tables['changes']}) "
            "or (select count(*) from runs) = 1)"
        ]
    return f"from ({_recordings(tables, run)}) where {' and '.join(conditions)}"


def recordings(results: Results, run: Run) -> str:
    """A query for every recording that has curves to look at."""
    return _recordings(Tables(results), run)


def _recordings(tables: Tables, run: Run) -> str:
    """`failed` lists what the rules exclude: `fev1_l`, `fvc_l`, or `whole` for a test. A decision
    on a part counts as a review of the recording, unless it leaves one of those undecided."""
    own = {
        "spirometry": _blows(tables, run),
        "washout": _washouts(tables, run),
        "plethysmography": _loops(tables, run),
    }
    judged = " union all by name ".join(
        f"select '{x.name}' as method, '{x.recordings}' as recordings, * from ({own[x.name]})"
        for x in METHODS
    )
    findings = f"(from {tables['findings']} where status is distinct from 'closed')"
    return f"""
        select method, recordings, {RECORDING}, position, visit_date,
            coalesce(verdict, if(lapsed, 'it has changed since it was reviewed', null), noted,
                if(counts, doubt, null)) as flagged,
            nullif(near, '') as near, near_rules, deciding, failed, disputed_parts,
            coalesce('whole' in decided or list_has_all(decided, failed), false) as reviewed,
            disputed_parts is not null as disputed
        from ({judged})
        left join (select centre, subject, visit, visit_date from subjects)
            using (centre, subject, visit)
        left join (
            select {STAGE}, method, {_CODES} as doubt
            from {findings}, unnest({list(DOUBTS)}) as _(method) where {IS_DOUBT} group by all
        ) using ({STAGE}, method)
        left join (
            select file_id, coalesce(recording, if(n_recordings = 1, 1, null)) as recording,
                {_CODES} as noted
            from {findings} join (select file_id, n_recordings from files) using (file_id)
            where severity <> 'info' and code <> 'readers_disagree' group by all
        ) using (file_id, recording)
        left join (
            select file_id, recording, bool_or(status = 'lapsed') as lapsed,
                list(if(breath is null, coalesce(field, 'whole'), 'breath'))
                    filter (status = 'applied') as decided
            from {tables["decisions"]} group by all
        ) using (file_id, recording)
        left join (
            select file_id, recording,
                list(coalesce('breath ' || breath, field, 'whole')) as disputed_parts
            from {tables["double_reads"]} where outcome = 'disagreed' group by all
        ) using (file_id, recording)
    """


def _blows(tables: Tables, run: Run) -> str:
    def limit(name: str) -> str:
        return _setting(run, "spirometry", name)

    bev = f"greatest({limit('bev_l')}, {limit('bev_fraction')} * fvc_l)"
    fivc = f"greatest({limit('fivc_excess_l')}, {limit('fivc_excess_fraction')} * fvc_l)"
    near = {
        "slow_start": _near("bev_l", bev, "BEV {:.3f} L against a limit of {:.3f} L"),
        "not_from_full_inflation": _near(
            "fivc_l - fvc_l", fivc, "FIVC exceeds FVC by {:.3f} L against a limit of {:.3f} L"
        ),
        "early_end": _near(
            f"if(fet_s < {limit('long_expiration_s')}, last_second_l, null)",
            limit("plateau_l"),
            "{:.3f} L in the last second against a plateau of {:.3f} L",
        ),
    }
    gives = ", ".join(
        f"if({x}_l = given_{x} and ({x}_acceptable or {x}_grade = 'U'), '{x.upper()}', null)"
        for x in ("fev1", "fvc")
    )
    gives += ", if(pef_l_s = given_pef and fev1_usable, 'PEF', null)"
    return f"""
        select {RECORDING}, blow as position,
            coalesce(auto_reason, if(not device_accepted, 'not accepted at the device', null))
                as verdict,
            if(auto_reason is null and not device_accepted, ['fev1_l', 'fvc_l'],
                {FAILED_OF_A_BLOW}) as failed,
            {_near_columns(near)},
            'gives ' || nullif(concat_ws(', ', {gives}, if(best, 'flows and ESI', null)), '')
                as deciding, deciding is not null as counts
        from {tables["blows"]} left join (
            select {STAGE}, fev1_l as given_fev1, fvc_l as given_fvc, pef_l_s as given_pef,
                fev1_grade, fvc_grade from {tables["spirometry"]}
        ) using ({STAGE})
    """


def _washouts(tables: Tables, run: Run) -> str:
    near = {
        "frc_outlier": _near(
            f"100 * abs(frc_l / median(frc_l) over (partition by {STAGE}) - 1)",
            f"100 * {_setting(run, 'washout', 'max_frc_deviation')}",
            "FRC is {:.0f}% from the median against a limit of {:.0f}%",
        ),
        "use_consensus_protocol": _near(
            "if(protocol = 'verbanck', 100 * wrong_size / n_breaths, null)",
            f"100 * {_setting(run, 'washout', 'max_excluded_fraction')}",
            "{:.0f}% of breaths have the wrong size against a limit of {:.0f}%",
        ),
    }
    return f"""
        select {RECORDING}, recording as position, auto_reason as verdict, included as counts,
            {_FAILED_TEST}, {_near_columns(near)},
            coalesce({_moves("lci", "LCI")}, {_moves("frc_l", "FRC")}) as deciding
        from {tables["washout_tests"]} join (
            select file_id, recording,
                count_if(auto_rules in ('too_small', 'too_big')) as wrong_size
            from {tables["washout_breaths"]} group by all
        ) using (file_id, recording)
    """


def _loops(tables: Tables, run: Run) -> str:
    shutters = tables["plethysmography_shutters"]
    with_shutters = f"select (file_id, recording) from {shutters} where included"
    fewest = _setting(run, "plethysmography", "min_loops")
    return f"""
        select {RECORDING}, recording as position, auto_reason as verdict,
            (file_id, recording) in ({with_shutters}) as counts, {_FAILED_TEST},
            if(abs(sum(n_loops) over (partition by {STAGE}) - {fewest}) <= 1,
                format('the stage has {{}} quiet loops and needs {{}}',
                    sum(n_loops) over (partition by {STAGE}), {fewest}), null) as near,
            if(near is null, null, 'too_few_loops') as near_rules,
            {_moves("sreff_kpa_s", "sReff")} as deciding
        from {tables["plethysmography_tests"]}
        semi join plethysmography_breaths using (file_id, recording)
    """


def _near_columns(near: dict[str, str]) -> str:
    """The words of each rule whose limit is near, and the codes of those rules."""
    codes = (f"if({words} is null, null, '{rule}')" for rule, words in near.items())
    return (
        f"concat_ws('; ', {', '.join(near.values())}) as near, "
        f"concat_ws(' ', {', '.join(codes)}) as near_rules"
    )


def _near(value: str, limit: str, words: str) -> str:
    """On either side: a blow that just misses a plateau may pass by another rule."""
    return (
        f"if(abs(({value}) - ({limit})) <= {1 - NEAR:.2f} * ({limit}), "
        f"format('{words}', ({value})::double, ({limit})::double), null)"
    )


def _moves(column: str, name: str) -> str:
    """Words for a test that alone gives its stage's value, or that pulls the mean far."""
    counted = f"({column}) filter (included) over (partition by {STAGE}"
    frame = "rows between unbounded preceding and unbounded following exclude current row"
    others = f"avg{counted} {frame})"
    shift = f"abs({others} / avg{counted}) - 1)"
    return f"""
        case when not included or {column} is null then null
            when {others} is null then 'it alone gives {name}'
            when {shift} > {_DECISIVE}
                then format('without it, mean {name} moves by {{:.0f}}%', 100 * {shift}) end
    """


def _setting(run: Run, section: str, name: str) -> str:
    """SQL for its value at the row's centre."""
    usual = run.settings[section][name]
    cases = "".join(
        f"when {literal(centre)} then {own[section][name]} "
        for centre, own in run.settings["centres"].items()
        if own[section][name] != usual
    )
    return f"(case centre {cases}else {usual} end)" if cases else str(usual)
