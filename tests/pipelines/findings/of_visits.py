"""Cases for the codes of stages and visits."""

from pft_core import clinical
from tests.pipelines.findings.inputs import BLOW, MAN, STEPS, one, table
from tests.pipelines.findings.of_signals import SHORT

DLCO = "subject,trial,dlco_mmol_min_kpa"

# fmt: off
OF_A_CENTRE = {
    "reported_disagrees:warning": one(BLOW) | table("subject,fvc_l", "1,3.0"),
    "impossible_z:error":
        table("subject,fvc_l", "1,7.0") | {"list": [MAN | {"age": 6, "height_cm": 115}]},
    "reference_ancestry:info":
        table("subject,tlc_l", "1,6.5") | {"list": [MAN | {"ethnicity": "african_american"}]},
    "verdict_withheld:info": {"1/1/pre.csv": SHORT, "1/1/post.csv": BLOW},
    "unknown_agent:warning": table(STEPS, "1,pre,,,,2.0", "1,post,drug x,,,2.5"),
    "unknown_agent:info":
        table(STEPS, "1,pre,,,,2.0", "1,post,drug x,,15,2.5", "1,post,drug x,,60,2.4"),
    "challenge_incomplete:warning":
        table(STEPS, "1,pre,,,,3.0", "1,post,methacholine,4,,2.9", "1,post,methacholine,1,,2.2"),
    "diluent_fall:warning":
        table(STEPS, "1,pre,,,,3.0", "1,post,saline,0,,2.6", "1,post,methacholine,1,,2.0"),
    "dlco_not_repeatable:warning": table(DLCO, "1,1,6.0", "1,2,8.0"),
    "dlco_trial_left_out:info": table(DLCO, "1,1,6.0", "1,2,8.0", "1,3,8.2"),
    "implausible_change:warning": table("subject,visit,fev1_l", "1,1,3.1", "1,2,0.3", "1,3,3.0"),
    "impossible_ratio:warning": table("subject,fev1_l,fvc_l", "1,0.31,3.9"),
    "centre_step:warning":
        table("subject,visit,va_l", *(f"{n},{v},{2 * 3 ** v}" for n in range(5) for v in (0, 1))),
    "reversed_response:warning":
        table("subject,FEV1 pre,FEV1 post", *(f"{n},2.{n},1.{n + 4}" for n in range(5))),
    "other_centre:warning":
        table("subject,visit,Home site,fvc_l", "1,1,York,3", "2,1,York,3", "1,2,Leeds,3"),
    "visit_without_data:info": table("subject,visit,fvc_l", "1,1,3.0")
        | {"list": [MAN | {"visit": 1}, MAN | {"visit": 2}]},
}
# fmt: on


def scheduled(study):
    study.settings("[visits]\ndays = { v2 = 28, v3 = 84 }")
    yield study.write("raw/a/t.csv", "subject,visit,fvc_l\n1,v1,3\n").run()
    dated = "subject,visit,visit_date,fvc_l\n1,v1,2020-01-01,3\n1,v2,2020-03-01,3\n"
    yield study.write("raw/a/t.csv", dated).run()


OF_A_STUDY = {
    scheduled: ["schedule_unused:warning", "visit_out_of_window:warning", "visit_overdue:warning"]
}


def challenge(*steps):
    stages = [clinical.Stage("pre"), *(clinical.Stage(f"s{n}", *x) for n, x in enumerate(steps))]
    fev1_l = {"pre": 3.0} | {stage.name: 2.9 - n for n, stage in enumerate(stages[1:])}
    return clinical.challenge(clinical.protocol_of(stages), fev1_l).problem


# These codes never reach a table. Each function returns the code, or raises it.
IN_PYTHON = {
    "mixed_agents": lambda: challenge(("methacholine", 1), ("histamine", 2)),
    "no_step": lambda: challenge(("salbutamol",), ("methacholine", 1)),
    "no_dose": lambda: challenge(("methacholine",)),
    "stopped_early": lambda: challenge(("mannitol", None, 5000)),
    "unclear_doses": lambda: challenge(("mannitol", None, 7000)),
    "out_of_order": lambda: challenge(("methacholine", 4), ("methacholine", 1)),
}
