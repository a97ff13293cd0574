"""What a technician can do about each fault of a recording, by the code of its rule or finding.

Panting, shutter breaths, relaxed expirations and outlying slopes are left out by design. They are
not listed, and do not count against a centre.
"""

from typing import NamedTuple


class Fault(NamedTuple):
    name: str
    advice: str


_WHOLE_BLOW = (
    "Keep coaching until the volume has stopped rising for a full second, or for 15 seconds. "
    "Check also that the software does not stop recording early."
)
_GLOTTIS = "Ask the person to keep the throat open and to go on pushing. Show it once yourself."
_ZERO = "Zero the sensor before each session, and keep it still and out of draughts meanwhile."
_SEAL = "Check the nose clip, and that the lips stay closed around the mouthpiece."
_ONE_LITRE = "Let the person practise with the volume target on the screen before the test starts."
_QUIET = "Wait for calm, regular breathing, and record at least five such breaths."
_SETTLE = "Check the door seal, and let the temperature in the box settle before recording."

FAULTS = {
    "blows": {
        "slow_start": Fault(
            "Slow start",
            "Ask the person to blast the air out at once when the lungs are full, with no pause.",
        ),
        "cough": Fault(
            "Cough in the first second",
            "Offer a sip of water and a short rest, then repeat the blow.",
        ),
        "early_glottic_closure": Fault("Throat closed in the first second", _GLOTTIS),
        "late_glottic_closure": Fault("Throat closed after the first second", _GLOTTIS),
        "under_one_second": Fault("Blow shorter than one second", _WHOLE_BLOW),
        "early_end": Fault("Blow ended too early", _WHOLE_BLOW),
        "blows_cut_short": Fault("Every blow of a session ended too early", _WHOLE_BLOW),
        "not_from_full_inflation": Fault(
            "Lungs not full before the blow",
            'Coach the breath in as firmly as the blow: "more, more, more", until no more fits.',
        ),
        "extra_breath": Fault(
            "Extra breath during the blow",
            "Use a nose clip, and ask the person not to breathe in until you say so.",
        ),
        "faulty_zero_flow": Fault("Flow sensor not at zero", _ZERO),
        "suspect_zero_flow": Fault("Flow sensor possibly not at zero", _ZERO),
        "suspect_leak": Fault("Possible leak during the blows", _SEAL),
        "weak_effort": Fault(
            "Weak effort",
            "Show a sharp blast yourself, and look for a pointed peak on the flow-volume curve.",
        ),
    },
    "washout_tests": {
        "leak": Fault("Leak during a washout", f"{_SEAL} Ask the person not to talk or swallow."),
        "gas_out_of_step": Fault(
            "Gas signal out of step with flow",
            "Repeat the device's delay calibration, and check the sampling line for kinks.",
        ),
        "gas_zero": Fault(
            "Gas sensor not at zero", "Calibrate the gas sensors before the session."
        ),
        "flow_zero": Fault("Volume drifts during a washout", f"{_ZERO} {_SEAL}"),
        "end_point_not_reached": Fault(
            "Washout stopped too early",
            "Go on until three breaths in a row are under 2.5% of the starting concentration.",
        ),
        "use_consensus_protocol": Fault("Washout breaths of the wrong size", _ONE_LITRE),
        "frc_outlier": Fault(
            "FRC far from the session's other washouts",
            f"Keep the person upright and in the same posture for every test. {_SEAL}",
        ),
        "sigh": Fault(
            "Sigh during a washout",
            "Keep the person relaxed and distracted. After a deep breath, repeat the test.",
        ),
        "unsteady_start": Fault(
            "Unsteady breathing before a washout",
            "Wait for at least five even breaths before you start the washout.",
        ),
    },
    "plethysmography_tests": {
        "no_quiet_loop": Fault("No quiet breath in the body box", _QUIET),
        "too_few_loops": Fault("Too few quiet breaths in the body box", _QUIET),
        "inconsistent_loops": Fault("Box signal does not follow flow", _SETTLE),
        "inverted_shift_volume": Fault(
            "Box signal has the wrong sign",
            "Check the device's export options, and tell the study.",
        ),
        "thermal_artefact": Fault(
            "Box signal not compensated for temperature",
            "Turn on the device's BTPS compensation, and export the compensated signal.",
        ),
        "too_few_shutters": Fault(
            "Too few usable shutter manoeuvres",
            "Coach gentle panting against the shutter, with the hands on the cheeks. Record three.",
        ),
        "frc_spread": Fault(
            "FRCpleth differs between manoeuvres",
            "Close the shutter only after several even breaths, and repeat until three agree.",
        ),
    },
}
"""By the table of recordings."""
