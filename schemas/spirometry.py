"""Forced blows and their stages."""

from schemas.declare import Table, boolean, integer, number, text
from schemas.keys import (
    AUTO_RULES,
    OF_RECORDING,
    OF_STAGE,
    OVERRIDE,
    REASON,
    RECORDING_KEY,
    SIGNAL_ID,
    SOURCE,
    STAGE_KEY,
)
from schemas.measures import measure_columns

FLOWS = ("pef_l_s", "fef25_l_s", "fef50_l_s", "fef75_l_s", "fef25_75_l_s")
_GRADES = tuple("ABCDEUF")
_ESI = number("esi", "", "Emphysema Severity Index from the whole descending limb.", (0, 10))
_INFLECTION = boolean("esi_has_inflection", "False for a limb that bulges; its ESI is near 0.")

BLOWS = Table(
    "blows",
    "a forced blow or relaxed expiration",
    RECORDING_KEY,
    (
        *OF_RECORDING,
        integer("blow", "Order within the stage: by file name, then within the file."),
        *measure_columns("fev1_l", "fev6_l", "fvc_l", *FLOWS, "fet_s"),
        number("fivc_l", "L", "Inspiration after the blow, if it reaches half of FVC."),
        number("bev_l", "L", "Back-extrapolated volume."),
        number("rise_time_s", "s", "From 10% to 90% of PEF."),
        number("pef_volume_l", "L", "Volume exhaled at PEF, where the ESI limb starts."),
        number("last_second_l", "L", "Volume change in the last second."),
        boolean("plateau", "Whether flow died away to a plateau. A stop is none."),
        boolean("cough", "Cough in the first second."),
        number("glottic_closure_s", "s", "When flow stopped abruptly, if it did."),
        boolean("fev1_acceptable", "Final verdict on FEV1."),
        boolean("fvc_acceptable", "Final verdict on FVC; null if a challenge needed none."),
        boolean("fev1_usable", "FEV1 may serve if no blow is acceptable."),
        boolean("fvc_usable", "FVC may serve if no blow is acceptable."),
        REASON.but(meaning="Every rule that the blow fails."),
        boolean("auto_fev1_acceptable", "Verdict on FEV1 without overrides."),
        boolean("auto_fvc_acceptable", "Verdict on FVC without overrides."),
        text("auto_reason", "Reason without overrides."),
        AUTO_RULES,
        *OVERRIDE,
        text(
            "fev1_override",
            "The decision on FEV1. `override` is `reject` if this or the next is.",
            "accept",
            "reject",
        ),
        text("fvc_override", "The decision on FVC.", "accept", "reject"),
        boolean("device_accepted", "The export's own verdict, if it has one. It is not applied."),
        boolean("best", "The stage's ESI and its flows after PEF come from this blow."),
        _ESI,
        number("esi_slope", "", "Fall of the normalised model curve at `esi_vf_l`."),
        number("esi_angle_deg", "degrees", "Angle of that slope over the `aspect` setting."),
        number("esi_a1", "", "Model coefficient, for flow over PEF and volume from 0 to 1."),
        number("esi_a2", "", "Model coefficient: 1, as the model passes through the peak."),
        number("esi_a3", "", "Model coefficient."),
        number("esi_vf_l", "L", "Exhaled volume at the inflection point, or FVC without one."),
        _INFLECTION,
        number("esi_r2", "", "R² of the model fit."),
        text("esi_reason", "Why ESI is null."),
        *measure_columns("fev075_l"),
        number(
            "zero_offset_l_s", "L/s", "The flow that a sensor with a faulty zero reads at rest."
        ),
        boolean("relaxed", "Not forced: its `fvc_l` can count only as the stage's `vc_l`."),
        number("unexhaled_l", "L", "Air still to come when flow ended, going by its decay."),
        number("late_cough_s", "s", "When a burst after the first second came, if one did."),
        number("extra_breath_s", "s", "When flow started anew after a rest, if it did."),
        number("suspect_offset_l_s", "L/s", "A zero error that is likely, but not proved."),
        SIGNAL_ID,
    ),
    audited=True,
)

SPIROMETRY = Table(
    "spirometry",
    "a stage",
    STAGE_KEY,
    (
        *OF_STAGE,
        *measure_columns("fev1_l", "fvc_l", "fev1_fvc", "fev6_l", "vc_l", *FLOWS, "fet_s"),
        text("fev1_grade", "ATS/ERS 2019 grade; null for reported values.", *_GRADES),
        text("fvc_grade", "ATS/ERS 2019 grade; null for reported values.", *_GRADES),
        _ESI,
        _INFLECTION,
        number("esi_five_point", "", "ESI from PEF, FEF25, FEF50, FEF75 and zero flow.", (0, 10)),
        integer("n_blows", "Forced blows measured."),
        integer("n_acceptable", "Blows with both FEV1 and FVC acceptable."),
        SOURCE,
        REASON,
        measure_columns("fev075_l")[0].but(
            meaning="Volume exhaled in 0.75 s. From recordings, only up to age 6."
        ),
        number("best_blow_pef_l_s", "L/s", "PEF of the blow that gives `esi_five_point`."),
        boolean("fvc_too_low", "The blows were cut short, so FVC decides no pattern or response."),
    ),
)
