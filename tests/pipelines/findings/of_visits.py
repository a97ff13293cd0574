"""Cases for the codes of stages and visits."""

from pft_core import clinical
from tests.pipelines.findings.inputs import BLOW, MAN, STEPS, one, table
from tests.pipelines.findings.of_signals import SHORT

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
}
# fmt: on


def challenge(*steps):
    stages = [clinical.Stage("pre"), *(clinical.Stage(f"s{n}", *x) for n, x in enumerate(steps))]
    fev1_l = {"pre": 3.0} | {stage.name: 2.9 - n for n, stage in enumerate(stages[1:])}
    return clinical.challenge(clinical.protocol_of(stages), fev1_l).problem


# These codes never reach a table. Each function returns the code, or raises it.
IN_PYTHON = {
    "mixed_agents": lambda: challenge(("methacholine", 1), ("histamine", 2)),
    "no_step": lambda: challenge(("salbutamol",), ("methacholine", 1)),
    "no_dose": lambda: challenge(("methacholine",)),
    "out_of_order": lambda: challenge(("methacholine", 4), ("methacholine", 1)),
}
