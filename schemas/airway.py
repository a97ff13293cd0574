"""The airway response to a bronchial test."""

from schemas.declare import Column, Table, boolean, integer, number, text
from schemas.keys import OF_VISIT, REASON, VISIT_KEY


def _with_interval(name: str, unit: str, meaning: str) -> tuple[Column, ...]:
    return (
        number(name, unit, meaning),
        number(f"{name}_low", unit, f"Lower end of the 95% interval of `{name}`."),
        number(f"{name}_high", unit, f"Upper end of the 95% interval of `{name}`."),
    )


AIRWAY_RESPONSE = Table(
    "airway_response",
    "a visit with forced blows",
    VISIT_KEY,
    (
        *OF_VISIT,
        text("status", "`ok`, or why there is no site to give.", required=True),
        REASON,
        text("direction", "What the airways did.", "dilation", "constriction"),
        *_with_interval("ps", "fraction", "Calibre that the narrower state lacks at `pg`."),
        *_with_interval("pg", "generation", "Site of the greatest change."),
        *_with_interval("pw", "generations", "Width of the change."),
        number("p_l", "", "Airway size in the more dilated state; 1 is the normal tree."),
        number("p_a1", "", "Fall of calibre towards the periphery."),
        number("p_a2", "", "Overall reduction of calibre."),
        number("cst_l_kpa", "L/kPa", "Static compliance."),
        number("v0_above_rv_l", "L", "Volume of zero recoil, less RV."),
        number("vtr_fraction", "fraction", "End of the linear recoil curve, (Vtr - RV) / VC."),
        number("rv_l", "L", "The RV that the model assumes."),
        number("vc_l", "L", "The VC that the model uses."),
        integer("n_blows_pre", "Blows averaged before."),
        integer("n_blows_post", "Blows averaged after."),
        number("fit_error_pre", "fraction", "RMS error of the fit before, over PEF."),
        number("fit_error_post", "fraction", "RMS error of the fit after, over PEF."),
        *_with_interval(
            "delta_r_total_pct",
            "%",
            "Change in the total resistance of the conducting airways. Given whenever the model "
            "follows both curves, also with no site or no response.",
        ),
        number("delta_vc_l", "L", "Largest volume exhaled after, less that before."),
        text("caution", "Set if a stage had no acceptable blow, so that usable ones were fitted."),
    ),
    audited=True,
)

AIRWAY_GENERATIONS = Table(
    "airway_generations",
    "an airway generation at a visit whose status is `ok`",
    (*VISIT_KEY, "generation"),
    (
        *OF_VISIT,
        integer("generation", "0 is the trachea.", required=True).but(limits=(0, 23)),
        *_with_interval("delta_r_pct", "%", "Change of resistance, post against pre."),
        *_with_interval("delta_c_pct", "%", "Change of compliance, post against pre."),
        boolean("reliable", "False nearer the mouth than every flow-limiting site."),
        number("r_pre_kpa_s_l", "kPa·s/L", "Resistance before."),
        number("r_post_kpa_s_l", "kPa·s/L", "Resistance after."),
        number("c_pre_l_kpa", "L/kPa", "Compliance before."),
        number("c_post_l_kpa", "L/kPa", "Compliance after."),
    ),
)
