"""Which recordings need an eye, and why. All of it is SQL on the published tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from pipelines.report.run import Run
from pipelines.store.older_runs import up_to_date
from pipelines.store.results import Results, literal

STAGE = "centre, subject, visit, stage"
RECORDING = f"{STAGE}, file_id, recording"
CAUSES = {"flagged": "Flagged", "near": "Near a limit", "deciding": "Decides a result"}
"""The most urgent first."""
NEAR = 0.8
"""A value is near its limit from this share of it on."""
DOUBTS = {
    "spirometry": ("blows_cut_short", "weak_effort"),
    "washout": ("frc_not_repeatable",),
    "plethysmography": ("frc_spread",),
}
"""Findings on a whole stage that a look at the recordings behind its result can settle."""
IS_DOUBT = " or ".join(f"method = '{x}' and code in {list(codes)}" for x, codes in DOUBTS.items())
_DECISIVE = 0.05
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


def queue(results: Results, run: Run, choice: Choice) -> str:
    """A query for the chosen recordings, with a column of words, or null, for each cause."""
    conditions = [f"coalesce({', '.join(choice.causes)}) is not null" if choice.causes else "true"]
    for column, values in (
        ("centre", choice.centres),
        ("centre || '/' || subject", choice.subjects),
        ("method", choice.methods),
    ):
        conditions += [f"{column} in ({', '.join(map(literal, values))})"] * bool(values)
    conditions += [f"visit_date >= '{choice.since}'"] * bool(choice.since)
    conditions += [f"visit_date <= '{choice.until}'"] * bool(choice.until)
    conditions += ["not reviewed"] * (not choice.reviewed_too)
    # A first run has no changes, and all of it is new.
    if choice.only_new:
        conditions += [
            f"(({STAGE}, recordings) in (select ({STAGE}, table_name) from changes) "
            "or (select count(*) from runs) = 1)"
        ]
    return f"from ({recordings(results, run)}) where {' and '.join(conditions)}"


def recordings(results: Results, run: Run) -> str:
    """A query for every recording that has curves to look at."""
    own = {
        "spirometry": _blows(run),
        "washout": _washouts(results, run),
        "plethysmography": _loops(results, run),
    }
    judged = " union all ".join(
        f"select '{x.name}' as method, '{x.recordings}' as recordings, * from ({own[x.name]})"
        for x in METHODS
    )
    # A finding names a file but no recording, so it tells only of a file that holds one.
    return f"""
        select method, recordings, {RECORDING}, position, visit_date,
            coalesce(verdict, if(lapsed, 'its file has changed since it was reviewed', null), noted,
                if(counts, doubt, null)) as flagged,
            nullif(near, '') as near, near_rules, deciding, verdict is not null as excluded,
            coalesce(on_the_whole or on_a_breath and not excluded, false) as reviewed
        from ({judged})
        left join (select centre, subject, visit, visit_date from subjects)
            using (centre, subject, visit)
        left join (
            select {STAGE}, method, {_CODES} as doubt
            from findings, unnest({list(DOUBTS)}) as _(method) where {IS_DOUBT} group by all
        ) using ({STAGE}, method)
        left join (
            select file_id, {_CODES} as noted
            from findings semi join (from files where n_recordings = 1) using (file_id)
            where severity <> 'info' group by file_id
        ) using (file_id)
        left join (
            select file_id, recording,
                bool_or(status = 'applied' and breath is null) as on_the_whole,
                bool_or(status = 'applied' and breath is not null) as on_a_breath,
                bool_or(status = 'lapsed') as lapsed
            from ({decisions(results)}) group by all
        ) using (file_id, recording)
    """


def decisions(results: Results) -> str:
    """A query for what was decided. Runs without `decisions` show it in their `override`."""
    if "decisions" in results.tables:
        return "select file_id, recording, breath, action, reviewer, status from decisions"
    wholes = [
        f"select file_id, recording, null::int, override from {x.recordings}" for x in METHODS
    ]
    # The loops of a rejected recording repeat its override.
    breaths = [
        f"select file_id, recording, breath, override from {x.breaths} anti join "
        f"(from {x.recordings} where override = 'reject') using (file_id, recording)"
        for x in METHODS
        if x.breaths
    ]
    return (
        "select *, null::text as reviewer, 'applied' as status from "
        f"({' union all '.join(wholes + breaths)}) as _(file_id, recording, breath, action) "
        "where action is not null"
    )


def _blows(run: Run) -> str:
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
                as verdict, best as counts,
            {_near_columns(near)},
            'gives ' || nullif(concat_ws(', ', {gives}, if(best, 'flows and ESI', null)), '')
                as deciding
        from blows left join (
            select {STAGE}, fev1_l as given_fev1, fvc_l as given_fvc, pef_l_s as given_pef,
                fev1_grade, fvc_grade from spirometry
        ) using ({STAGE})
    """


def _washouts(results: Results, run: Run) -> str:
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
            {_near_columns(near)},
            coalesce({_moves("lci", "LCI")}, {_moves("frc_l", "FRC")}) as deciding
        from washout_tests join (
            select file_id, recording,
                count_if(auto_rules in ('too_small', 'too_big')) as wrong_size
            from {up_to_date(results, "washout_breaths")} group by all
        ) using (file_id, recording)
    """


def _loops(results: Results, run: Run) -> str:
    with_shutters = "select ('', 0)"
    if "plethysmography_shutters" in results.tables:
        with_shutters = "select (file_id, recording) from plethysmography_shutters where included"
    fewest = _setting(run, "plethysmography", "min_loops")
    return f"""
        select {RECORDING}, recording as position, auto_reason as verdict,
            (file_id, recording) in ({with_shutters}) as counts,
            if(abs(sum(n_loops) over (partition by {STAGE}) - {fewest}) <= 1,
                format('the stage has {{}} quiet loops and needs {{}}',
                    sum(n_loops) over (partition by {STAGE}), {fewest}), null) as near,
            if(near is null, null, 'too_few_loops') as near_rules,
            {_moves("sreff_kpa_s", "sReff")} as deciding
        from plethysmography_tests semi join plethysmography_breaths using (file_id, recording)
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
