"""Spirometry, ESI, washout and body box: how each is distributed, and its paper's analysis."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from pipelines.analysis.ageing import age_regression
from pipelines.analysis.cohort import Cohort
from pipelines.analysis.emphysema import CLASS_LIMITS_PCT, CLASSES, ESI_CAVEAT, emphysema
from pipelines.analysis.tables import Analysis, Row
from pipelines.report import charts, wording
from pipelines.report import vegalite as vl
from pipelines.report.blocks import Block, Figure, Grid, Text
from pipelines.report.captions import people
from pipelines.report.context import Context
from pipelines.report.sections import planned
from pipelines.report.sections.table_one import by_group
from pipelines.report.wording import interval, number, p_value

# fmt: off
_SPIROMETRY = (
    "fev1_l", "fev1_pct_pred", "fev1_z", "fvc_l", "fvc_z", "fev1_fvc", "fev1_fvc_z", "pef_l_s",
    "fef25_75_l_s", "fef25_75_z", "vc_l", "ic_l", "erv_l",
)
_WASHOUT = (
    "frc_l", "frc_z", "lci", "lci_z", "lci_adjusted", "lci_mean_expired", "scond_per_l", "scond_z",
    "sacin_per_l", "sacin_z",
)
_BODY_BOX = (
    "sreff_kpa_s", "sreff_z", "sgeff_per_kpa_s", "sgeff_z", "swob_kpa_l2", "swob_z", "frc_pleth_l",
    "frc_pleth_z", "tlc_l", "rv_l", "rv_tlc",
)
_GAS_TRANSFER = (
    "dlco_mmol_min_kpa", "dlco_z", "dlco_adjusted_mmol_min_kpa", "kco_mmol_min_kpa_l", "kco_z",
    "va_l", "va_z",
)
# fmt: on
_VOLUMES_OF_OTHERS = (
    "zscores join visits using (centre, subject, visit, stage) where z is not null and headline "
    "and equation = 'gli_volumes_2021' and ethnicity is distinct from 'caucasian'"
)
_CROSSTALK = "Washouts from Spiroware before 3.3.1 are uncorrected: their LCI is about 12% high."
_MIXED_TRACERS = "Nitrogen and SF6 washouts are shown together, though their results differ."
_TWO_REGRESSIONS = (
    "The published predictions of sWOB and sReff do not agree with each other: regular breathing "
    "at the predicted sReff has an sWOB below the predicted one."
)
_DERIVED = {
    "tlc_derived": "Where TLC was not reported, it is derived as FRCpleth + IC.",
    "rv_derived": "Where RV was not reported, it is derived as TLC − VC.",
}
_AGE_MODEL = (
    "Each measure is regressed on age and centre. Disease is not in the model, so it describes "
    "ageing only if these people are healthy."
)
BOXES = "Boxes show the median and quartiles, whiskers the 5th and 95th centiles."


def spirometry(context: Context) -> list[Block]:
    plotted = (("fev1_z", "fev1_l"), ("fvc_z", "fvc_l"), ("fev1_fvc_z", "fev1_fvc"))
    return _overview(context, "Spirometry", _SPIROMETRY, plotted)


def body_box(context: Context) -> list[Block]:
    plotted = (
        ("sreff_z", "sreff_kpa_s"),
        ("swob_z", "swob_kpa_l2"),
        ("frc_pleth_z", "frc_pleth_l"),
    )
    blocks = _overview(context, "Body plethysmography", _BODY_BOX, plotted)
    caveats = {
        "plethysmography_tests": wording.LOOPS_CAVEAT,
        "zscores where equation = 'kraemer_2021' and z is not null": _TWO_REGRESSIONS,
        _VOLUMES_OF_OTHERS: wording.VOLUMES_CAVEAT,
    }
    for column, words in _DERIVED.items():
        if flag := context.cohort().ours(column):
            caveats[f"visits where {flag}"] = words
    return [*_caveat(context, caveats), *blocks] if blocks else []


def _caveat(context: Context, by_source: dict[str, str]) -> list[Block]:
    words = " ".join(words for source, words in by_source.items() if context.has(source))
    return [Text(words, "caveat")] if words else []


def gas_transfer(context: Context) -> list[Block]:
    plotted = (("dlco_z", "dlco_mmol_min_kpa"), ("kco_z", "kco_mmol_min_kpa_l"), ("va_z", "va_l"))
    return _overview(context, "Gas transfer", _GAS_TRANSFER, plotted)


def washout(context: Context) -> list[Block]:
    blocks = _overview(context, "Washout", _WASHOUT, (("lci",), ("scond_per_l",), ("sacin_per_l",)))
    if not blocks:
        return []
    caveats = {
        "findings where code = 'crosstalk_uncorrected'": _CROSSTALK,
        "findings where code = 'mixed_tracers'": _MIXED_TRACERS,
        "zscores where equation = 'gli_washout_2024' and z is not null": wording.WASHOUT_CAVEAT,
    }
    blocks[:0] = _caveat(context, caveats)
    with context.setting("healthy", blocks):
        cohort = context.cohort(context.plan.healthy)
        if context.plan.healthy or cohort.with_data(("lci", "scond_per_l", "sacin_per_l")):
            blocks += _ageing(context, cohort, age_regression(cohort))
    return blocks


def emphysema_index(context: Context) -> list[Block]:
    cohort, ct = context.cohort(), context.plan.ct_column
    indices = cohort.with_data(("esi", "esi_five_point"))
    blocks: list[Block] = []
    if indices:
        groups = context.groups(cohort)
        panels = [
            charts.strips(
                cohort, cohort.numbers(x), groups, context.words.name(x), "Index, 0 to 10"
            )
            for x in indices
        ]
        note = f"{context.who(cohort)} {BOXES}{charts.sample_note(cohort)}"
        blocks += [
            Text(ESI_CAVEAT, "caveat"),
            Figure(
                context.titled("Emphysema Severity Index"),
                vl.figure(panels, columns=2),
                note,
                hint=charts.CLICK,
            ),
        ]
    if ct:
        with context.setting("ct_column and ct_where", blocks):
            blocks += _against_ct(context, context.cohort(context.plan.ct_where), ct)
    return blocks


def _overview(
    context: Context, title: str, described: Sequence[str], plotted: Sequence[Sequence[str]]
) -> list[Block]:
    """Of each choice in `plotted`, the first with data is drawn."""
    cohort = context.cohort()

    def with_data(names: Sequence[str]) -> list[str]:
        return cohort.with_data([found for name in names if (found := cohort.ours(name))])

    if not with_data(described):
        return []
    chosen = [found[0] for choice in plotted if (found := with_data(choice))]
    groups = context.groups(cohort)
    panels = [
        charts.strips(
            cohort,
            cohort.numbers(x),
            groups,
            context.words.name(x).removesuffix(" z"),
            "z-score" if x.endswith("_z") else context.words.with_unit(x),
            is_z=x.endswith("_z"),
        )
        for x in chosen
    ]
    shade = " The shaded range is z within ±1.645." * any(x.endswith("_z") for x in chosen)
    note = f"{context.who(cohort)} {BOXES}{shade}{charts.sample_note(cohort)}"
    figure = Figure(context.titled(title), vl.figure(panels), note, hint=charts.CLICK)
    return [*([figure] if panels else []), by_group(context, cohort, title, described)]


def _against_ct(context: Context, cohort: Cohort, ct: str) -> list[Block]:
    analysis, words = emphysema(cohort, ct), context.words
    index, markers = analysis.index, analysis.table("markers")
    esi = cohort.numbers(index)
    cutoffs = [
        row["cutoff"]
        for row in markers.rows
        if row["marker"] == index
        and row["contrast"] != "none/any"
        and row.get("cutoff") is not None
    ]
    extent_name = "%LAA-950" if words.name(ct) == ct else words.with_unit(ct)
    axes = (vl.numbers(extent_name), vl.numbers(words.name(index)))
    extent = cohort.numbers(ct)
    limits = vl.uprights(
        *(x for x in CLASS_LIMITS_PCT if (extent < x).any() and (extent > x).any())
    )
    related = charts.scatter(cohort, extent, esi, analysis.classes, "Against CT", axes, limits)
    classed = charts.strips(
        cohort, esi, analysis.classes, "By CT class", words.name(index), lines=cutoffs
    )
    who = (
        f"{context.who(cohort)} Emphysema on CT is none below {CLASS_LIMITS_PCT[0]}% LAA-950, and "
        f"severe from {CLASS_LIMITS_PCT[1]}%."
    )
    if without := int(np.isnan(extent).sum()):
        who += f" There is no CT value for {people(without)}."
    note = f"Dashed lines are the CT class limits in A, and this study's cut-offs in B. {who}"
    drawn = (
        index,
        "fev1_pct_pred" if cohort.with_data(["fev1_pct_pred"]) else "fev1_l",
        "fev1_fvc",
    )
    colours = {words.name(marker): vl.colour(at) for at, marker in enumerate(drawn)}
    panels = [
        charts.roc_panel(
            planned.contrast_name(name),
            {words.name(x): curves[x] for x in drawn if x in curves},
            colours,
        )
        for name, curves in analysis.curves.items()
        if curves
    ]
    return [
        Text("Against emphysema on CT", "heading"),
        Figure("ESI and CT", vl.figure([related, classed], columns=2), note, hint=charts.CLICK),
        *(
            [Figure("Telling the CT classes apart", vl.figure(panels), planned.ROC_NOTE)]
            if panels
            else []
        ),
        planned.markers_grid(words, "ESI and spirometry against the CT classes", markers, who),
        planned.pairs_grid(words, "CT classes", analysis.table("pairs")),
        _agreement(words.name(index), analysis.table("people").rows),
    ]


def _agreement(index: str, classed: list[Row]) -> Grid:
    counts = Counter((row.get("likeliest_class"), row["ct_class"]) for row in classed)
    rows = [
        [likeliest or "not given", *(f"{counts[likeliest, ct]:,}" for ct in (*CLASSES, None))]
        for likeliest in (*CLASSES, None)
        if any(counts[likeliest, ct] for ct in (*CLASSES, None))
    ]
    header = ("Likeliest class", *(f"CT: {name}" for name in CLASSES), "No CT")
    note = f"The same people gave the cut-offs, so this flatters them.{wording.reasons(classed)}"
    hint = "For each person's class, run: pft stats emphysema --table people"
    return Grid(f"Likeliest class by {index}, against CT", header, rows, note, hint=hint)


def _offset(row: Row) -> list[str]:
    offset = interval(row["offset"], row["low"], row["high"])
    return [row["centre"], row["reference"], f"{row['n']:,}", offset, p_value(row["p"])]


def _ageing(context: Context, cohort: Cohort, analysis: Analysis) -> list[Block]:
    words, who = context.words, context.who(cohort)
    models, offsets, dead_space = (
        words.table(table, reference="centre") for table in analysis.tables.values()
    )
    centres, age = context.groups(cohort, "centre"), cohort.numbers("age")
    panels = []
    for model in models.rows:
        name = model["measure"]
        if name == "lci_adjusted" or "slope" not in model:
            continue
        values = cohort.numbers(name)
        shifts = {x["centre"]: x["offset"] for x in offsets.rows if x["measure"] == name}
        lines = {
            at: [
                (x, model["intercept"] + shifts.get(centre, 0) + model["slope"] * x)
                for x in (ages.min(), ages.max())
            ]
            for at, (centre, ages) in enumerate(
                centres.split(np.where(np.isnan(values), np.nan, age)).items()
            )
            if len(ages)
        }
        fitted = charts.lines((vl.colour(at), line) for at, line in lines.items())
        axes = (vl.numbers("Age, years"), vl.numbers(words.with_unit(name)))
        panels.append(charts.scatter(cohort, age, values, centres, words.name(name), axes, fitted))
    slopes = [
        [
            words.with_unit(row["measure"]),
            f"{row['n']:,}",
            interval(*(row[x] * 10 if x in row else None for x in ("slope", "low", "high"))),
            p_value(row.get("p")),
            number(row.get("residual_sd")),
            p_value(row.get("p_centres")),
            p_value(row.get("p_slopes_differ")),
        ]
        for row in models.rows
    ]
    header = (
        "",
        "n",
        "Change in 10 years (95% CI)",
        "p",
        "Residual SD",
        "p, centres",
        "p, slopes differ",
    )
    shifted = [
        [row["centre"], row["reference"], f"{row['n']:,}"]
        + [
            interval(row[f"offset_{when}"], row[f"low_{when}"], row[f"high_{when}"], 2)
            for when in ("before", "after")
        ]
        for row in dead_space.rows
    ]
    centre_offsets = planned.under_headings(offsets.rows, "measure", words.with_unit, _offset)
    lines_note = f"Lines share one slope, with an offset for each centre. {who}"
    return [
        Text("Age and centre", "heading"),
        *(
            [
                Figure(
                    "Washout indices against age",
                    vl.figure(panels, charts.legend(centres)),
                    lines_note,
                    hint=charts.CLICK,
                )
            ]
            if panels
            else []
        ),
        Grid(
            "Age regressions",
            header,
            slopes,
            " ".join((who, _AGE_MODEL, *analysis.notes[2:])) + wording.reasons(models.rows),
            models,
        ),
        Grid(
            offsets.title,
            ("Centre", "Against", "n", "Offset (95% CI)", "p"),
            centre_offsets,
            "",
            offsets,
            2,
            folded=True,
        ),
        Grid(
            dead_space.title,
            ("Centre", "Against", "n", "As measured (95% CI)", "Adjusted (95% CI)"),
            shifted,
            "",
            dead_space,
            2,
        ),
    ]
