"""A methods text from the settings and versions that the run really used."""

import json
from collections.abc import Mapping
from typing import Any

from pipelines.analysis.emphysema import ESI_CAVEAT
from pipelines.report import wording
from pipelines.report.blocks import Block, Grid, Text
from pipelines.report.context import Context
from pipelines.settings.labels import Labels

_Settings = Mapping[str, Any]
_SHAPING = (
    "spirometry",
    "esi",
    "washout",
    "plethysmography",
    "airway",
    "reference",
    "bronchodilator",
    "challenge",
    "gas_transfer",
    "classes",
)
_ROC = (
    " Areas under ROC curves and their differences follow DeLong et al. (1988), and cut-offs "
    "maximise Youden's index."
)
_MODELS = {
    "ancova": "Groups were compared at each later visit by least squares, adjusted for the "
    "baseline value and the centre. Missing values were not imputed.",
    "mmrm": "Changes from baseline were analysed by a mixed model for repeated measures (MMRM). It "
    "had terms for the centre, the visit, and the baseline value and the group at each visit, "
    "with an unstructured covariance. It was fitted by REML, with Satterthwaite's degrees of "
    "freedom. Adjusted means are at the mean baseline, with centres weighted equally. Missing "
    "values were not imputed; the model assumes that they are missing at random.",
}


def blocks(context: Context) -> list[Block]:
    run, settings = context.run, context.run.settings
    versions = ", ".join(f"{name} {version}" for name, version in run.versions.items())
    paragraphs = [
        f"Data were processed with pft {run.pft_version} (code {run.code_hash}; {versions})."
    ]
    if context.has("reported where included"):
        paragraphs[0] += " Values that a centre reported were used where no recording gave them."
    for source, describe in (
        ("blows", _spirometry),
        ("spirometry where coalesce(esi, esi_five_point) is not null", _esi),
        ("washout_tests", _washout),
        ("plethysmography_tests", _loops),
        ("bronchodilator", _bronchodilator),
        ("challenge", _challenge),
        ("gas_transfer", _gas_transfer),
        ("time_course", _time_course),
        ("classes where ers_severity is not null", _classes),
        ("airway_response where status <> 'missing_stage'", _airway),
    ):
        if source.split()[0] in context.results.tables and context.has(source):
            paragraphs.append(describe(settings))
    paragraphs += _references(context)
    plan = context.plan
    has_roc = bool(plan.roc or plan.ct_column)
    if context.has_results:
        paragraphs.append(
            "Except in analyses over time, each person counted once. "
            "Tests are two-sided and intervals are 95%."
            + " Comparisons of pairs were adjusted by Holm's method."
            * bool(plan.comparisons or has_roc)
            + _ROC * has_roc
        )
    paragraphs += [_MODELS[model] for model in dict.fromkeys(x.model for x in plan.change)]
    if plan.slopes:
        paragraphs.append(
            "Yearly changes come from linear mixed models with a random intercept and slope for "
            "each person, adjusted for the centre and fitted by REML."
        )
    own = [
        [
            context.words.value("centre", centre),
            f"{section}.{name}",
            _shown(value),
            _shown(settings[section][name]),
        ]
        for centre, sections in settings["centres"].items()
        for section, values in sections.items()
        for name, value in values.items()
        if value != settings[section][name] and (section in _SHAPING or name == "btps_factor")
    ]
    if own:
        paragraphs.append("These are the study's settings. Centres departed from them as follows.")
    header = ("Centre", "Setting", "At this centre", "In the study")
    return [*map(Text, paragraphs), Grid("Settings of single centres", header, own, text_columns=4)]


def _is_first_release(settings: _Settings) -> bool:
    """Its stored runs must be described by the rules that made them."""
    return "zero_flow_l_s" not in settings["spirometry"]


def _spirometry(settings: _Settings) -> str:
    own = settings["spirometry"]
    reported = (
        "The largest acceptable FEV1 and FVC are reported, and flows"
        if _is_first_release(settings)
        else "Blows with a faulty zero flow were set aside, and relaxed expirations gave only VC. "
        "The largest acceptable FEV1, FVC and PEF are reported, and the other flows"
    )
    return (
        "Forced blows were judged and graded after ATS/ERS 2019. Back-extrapolated volume was at "
        f"most the greater of {own['bev_l']:g} L and {100 * own['bev_fraction']:g}% of FVC, a "
        f"plateau was at most {own['plateau_l']:g} L in the last second, and grades A and B needed "
        f"the two best values within {own['grade_ab_l']:g} L ({own['child_grade_ab_l']:g} L up to "
        f"age {own['child_age']:g}). {reported} from the blow with the largest FEV1 + FVC."
    )


def _esi(settings: _Settings) -> str:
    fit = (
        "The fit was free, so a bulging limb can score high and a narrow spike low."
        if _is_first_release(settings)
        else "The model was fitted through the peak, and a bulging limb scored near zero."
    )
    return (
        "The Emphysema Severity Index (Occhipinti et al. 2019) was taken from the descending limb, "
        "scaled to peak flow and to the volume after it, with an aspect of "
        f"{settings['esi']['aspect']:g}. {fit} Fits of a curve needed an R² of "
        f"{settings['esi']['min_r2']:g}. {ESI_CAVEAT}"
    )


def _washout(settings: _Settings) -> str:
    own = settings["washout"]
    if own["protocol"] == "verbanck":
        protocol = (
            "the one-litre protocol of Verbanck et al. (2012). Breaths outside "
            f"{own['min_expired_l']:g} to {own['max_expired_l']:g} L were excluded, as were tests "
            f"with over {own['max_excluded_fraction']:.0%} of such breaths, and slopes outside the "
            f"{100 * own['outlier_interval']:g}% prediction band"
        )
    else:
        protocol = (
            f"the consensus protocol for free breathing, with phase III from "
            f"{100 * own['consensus_slope_from']:g}% to {100 * own['consensus_slope_to']:g}% of "
            f"the expirate, in breaths within {100 * own['consensus_volume_tolerance']:g}% of the "
            "mean tidal volume"
        )
    return (
        f"Washouts were analysed by {protocol}. A test whose FRC lay over "
        f"{100 * own['max_frc_deviation']:g}% from the median was excluded. Scond is the slope of "
        f"Sn over turnovers {own['scond_turnover_from']:g} to {own['scond_turnover_to']:g}. LCI is "
        "the turnover at 1/40 of the starting end-tidal concentration, and was also adjusted to "
        f"{1000 * own['common_dead_space_l']:g} mL of equipment dead space."
        f"{_washout_checks(settings)}"
    )


def _washout_checks(settings: _Settings) -> str:
    if _is_first_release(settings):
        return ""
    own = settings["washout"]
    text = (
        f" A test whose gas zero was off by over {100 * own['max_gas_zero']:g}% of the starting "
        "concentration was excluded. One that passed turnover "
        f"{own['scond_turnover_to']:g} but stopped before 1/40 gave Scond and Sacin, with the FRC "
        "at its last breath, and no LCI."
    )
    if own["correct_crosstalk"]:
        text += (
            " Sensor cross-talk in files from Spiroware before 3.3.1 was corrected (Wyler 2021)."
        )
    return text


def _loops(settings: _Settings) -> str:
    own = settings["plethysmography"]
    history = shutters = ""
    if not _is_first_release(settings):
        history = ", before any deep breath or shutter" if own["only_opening_loops"] else ""
        shutters = (
            "Where mouth pressure was recorded, FRCpleth is the median of at least "
            f"{own['min_shutters']} shutter manoeuvres, by Boyle's law. "
        )
    return (
        "sReff, sGeff and sWOB were computed by the integral method, as medians of at least "
        f"{own['min_loops']} quiet loops of up to {own['max_rate_per_min']:g} breaths a minute"
        f"{history}. {shutters}{wording.LOOPS_CAVEAT}"
    )


def _bronchodilator(settings: _Settings) -> str:
    own = settings["bronchodilator"]
    limits = ", ".join(
        f"{Labels().column(x)} {limit:g}%" for x, limit in own["responder_pct"].items()
    )
    return (
        f"A response in FEV1 or FVC was a rise of at least {own['percent_2005']:g}% and "
        f"{1000 * own['litres_2005']:g} mL (2005), or of more than {own['percent_2022']:g}% of "
        "predicted (2022)."
        + " It needed acceptable blows in both stages." * (not own.get("judge_usable", True))
        + (f" The study's own limits were: {limits}." if limits else "")
    )


def _challenge(settings: _Settings) -> str:
    pc20, pd20 = (
        ", ".join(f"{x:g}" for x in settings["challenge"][name])
        for name in ("pc20_limits_mg_ml", "pd20_limits_ug")
    )
    return (
        "In challenges, the fall of FEV1 was taken from the diluent, or else from the first stage. "
        "PC20 and PD20 were interpolated on the log scale and never extrapolated. Categories of "
        f"methacholine had limits at {pd20} µg, or else at {pc20} mg/mL."
        + _indirect_challenges(settings["challenge"])
    )


def _indirect_challenges(own: _Settings) -> str:
    """A run stored before these settings existed had none of these rules."""
    if "exercise_limits_pct" not in own:
        return ""
    return (
        f" A fall of {own['diluent_limit_pct']:g}% after the diluent voided the test. Mannitol was "
        f"positive at a fall of 15%, or of {own['mannitol_step_fall_pct']:g}% from one dose to the "
        "next, and PD15 is a cumulative dose (Anderson et al. 2009). Exercise and eucapnic "
        f"hyperpnoea were positive at a fall of {own['exercise_limits_pct'][0]:g}%, and hypertonic "
        f"saline at {own['hypertonic_fall_pct']:g}%."
    )


def _gas_transfer(settings: _Settings) -> str:
    if "gas_transfer" not in settings:
        return "DLCO is the mean of the reported trials."
    return (
        "DLCO is the mean of the reported trials that lay within "
        f"{settings['gas_transfer']['repeatability_mmol_min_kpa']:g} mmol/(min·kPa) of each other, "
        "or of all trials if no two did. Where haemoglobin was known, it was also adjusted by "
        "Cotes's equation. Z-scores are of the measured value."
    )


def _time_course(settings: _Settings) -> str:
    return "The mean change of a time course is its trapezoid area over its last time."


def _classes(settings: _Settings) -> str:
    own = settings["classes"]
    return (
        f"Patterns follow ERS/ATS 2022, with values low below z = {_z(own['low_z'])}, and FEV1 "
        f"moderate below {_z(own['moderate_z'])} and severe below {_z(own['severe_z'])}. GOLD "
        f"grades needed an FEV1/FVC below {own['gold_ratio']:g} after a bronchodilator."
    )


def _airway(settings: _Settings) -> str:
    own = settings["airway"]
    return (
        "The airway response was fitted to the mean pre and post flow-volume curves (Polak, "
        f"Obojski and Mroczka 2020), from age {own['adult_age']:g}. Fits with an error over "
        f"{100 * own['poor_fit_limit']:g}% of peak flow were withheld. "
        # A run stored before this setting existed had none of these rules.
        + (
            f"Sets of blows were taken to differ by {100 * own['set_variation']:g}% in flow with "
            "no drug, and a site was given only in the conducting airways and if its 95% interval "
            "spanned at most 12 generations. "
            if "set_variation" in own
            else ""
        )
        + wording.AIRWAY_CAVEAT
    )


def _references(context: Context) -> list[str]:
    used = dict(
        context.rows(
            "select equation, list(distinct measure order by measure) from zscores "
            "where headline and z is not null group by equation order by equation"
        )
    )
    if not used:
        return []
    own = "the study's own equation '{}'"
    named = "; ".join(
        f"{wording.EQUATIONS.get(equation, own.format(equation))} for "
        f"{', '.join(map(context.words.name, measures))}"
        for equation, measures in used.items()
    )
    text = (
        f"Z-scores used {named}. Severity bands have limits at |z| 1.645, 1.960, 2.170 and 2.576."
    )
    if "gli_volumes_2021" in used:
        text += f" {wording.VOLUMES_CAVEAT}"
    if "kraemer_2021" in used:
        basis = context.run.settings["reference"]["kraemer_swob"]
        text += f" The equations for sReff and sGeff were given the {basis} sWOB."
    return [f"{text} {wording.WASHOUT_CAVEAT}" if "gli_washout_2024" in used else text]


def _z(limit: float) -> str:
    return f"{limit:g}".replace("-", "−")


def _shown(value: Any) -> str:
    return "unset" if value is None else json.dumps(value, ensure_ascii=False)
