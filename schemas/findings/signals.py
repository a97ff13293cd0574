"""Codes for the quality of blows, washouts and body-box recordings."""

from schemas.findings.declare import Area, Code, Question

SPIROMETRY = Area(
    "Spirometry",
    "The blows of a stage are graded together.",
    (
        Code(
            "no_acceptable_blow",
            "error",
            "No blow of the stage has an acceptable FEV1 or FVC. It is a warning if usable blows "
            "still give both.",
            "Look at the blows with `pft review`, or repeat the test.",
            Question.FILES,
            also=("warning",),
        ),
        Code(
            "device_rejected_blow",
            "warning",
            "A blow that was not accepted at the device passes our rules, and gives a result.",
            "Look at it with `pft review`, and reject it if need be.",
        ),
        Code(
            "faulty_zero_flow",
            "warning",
            "The sensor reads a steady flow at rest, so a blow cannot be used.",
            "Ask the centre to keep the sensor still while it is zeroed. If the flow is real, "
            "accept the blow or raise `spirometry.zero_flow_l_s`.",
            Question.FILES,
        ),
        Code(
            "suspect_zero_flow",
            "warning",
            "The breaths around the blows suggest a faulty zero that moves FVC. The values were "
            "kept.",
            "Ask the centre to keep the sensor still while it is zeroed. Look at the blows with "
            "`pft review`, and accept or reject them.",
            Question.FILES,
        ),
        Code(
            "blows_cut_short",
            "warning",
            "Every blow ends while air is still flowing. FVC was kept, but is too low, so it "
            "decides no pattern or response.",
            "Ask whether the coach or the export stops too early. If the lungs were empty, accept "
            "the largest blow, or raise `spirometry.cut_short_l` and `spirometry.unexhaled_l`.",
            Question.FILES,
        ),
        Code(
            "suspect_leak",
            "warning",
            "After every blow, more air comes back in than went out. The values were kept.",
            "Ask the centre to check the seal of the lips, and that the lungs are full at the "
            "start.",
            Question.FILES,
        ),
        Code(
            "suspect_best_blow",
            "warning",
            "The best FEV1, FVC or PEF is far above two others that agree. It was kept.",
            "Look at that blow with `pft review`, and accept or reject it.",
        ),
        Code(
            "uneven_flow",
            "warning",
            "In a blow that gives a result, flow dips and comes back, but too little to reject it.",
            "Look at that blow with `pft review` for a cough, the tongue or an extra breath.",
        ),
        Code(
            "weak_effort",
            "warning",
            "Every blow rises slowly, or has a flat or low, blunt peak. The values were kept.",
            "Look at the curves for a weak effort, a blocked mouthpiece or a narrow upper airway.",
            Question.FILES,
        ),
        Code(
            "coarse_signal",
            "warning",
            "The peak is too narrow for the signal, so PEF and ESI are too low. They were kept.",
            "Ask the centre to export flow, at 100 samples a second or more.",
            Question.FILES,
        ),
        Code(
            "esi_misses_peak",
            "info",
            "The ESI model follows the fall from the peak only loosely, so ESI is rough.",
            "Look at the curve, and compare `esi_five_point`.",
        ),
        Code(
            "airway_poor_fit",
            "info",
            "The airway model does not fit the curves, so there is no airway response.",
            "Look at the fit on the subject's page.",
        ),
        Code(
            "airway_at_bound",
            "info",
            "The fit of the airway model ended at the limit of a parameter, so there is no airway "
            "response.",
            "Look at the fit on the subject's page.",
        ),
        Code(
            "airway_unusable_curves",
            "info",
            "The curves before and after cannot be compared, so there is no airway response.",
            "Look for blows that end early.",
        ),
    ),
)

WASHOUT = Area(
    "Washout",
    "An error keeps a test out of its stage's results.",
    (
        Code(
            "leak",
            "error",
            "The signals show a leak. It is a warning if a leak is only possible, and the test "
            "was kept.",
            "Look at the traces, and repeat the test if it leaked.",
            Question.FILES,
            also=("warning",),
        ),
        Code(
            "gas_out_of_step",
            "error",
            "The gas signal leads or trails the flow. It is an error if that moves FRC by more "
            "than `washout.max_signal_error`.",
            "Check `washout.dead_space_post_l`, then set `washout.gas_delay_s` as the message "
            "says.",
            Question.FILES,
            also=("warning",),
        ),
        Code(
            "flow_zero",
            "error",
            "Volume drifts steadily, as with a faulty flow zero or a steady leak. It is an error "
            "if that moves FRC by more than `washout.max_signal_error`.",
            "Ask the centre to zero and calibrate the flow sensor, or accept a sound test.",
            Question.FILES,
            also=("warning",),
        ),
        Code(
            "gas_zero",
            "error",
            "The tracer does not read zero in the washout gas, which biases LCI. It is an error "
            "above `washout.max_gas_zero`.",
            "Ask the centre to calibrate the gas sensors and repeat the test.",
            Question.FILES,
            also=("warning",),
        ),
        Code(
            "end_point_not_reached",
            "error",
            "The washout stopped too early for LCI and FRC. It is a warning if it still serves "
            "for Scond and Sacin.",
            "Ask the centre to continue until three breaths in a row are under 2.5% of the "
            "starting concentration.",
            Question.FILES,
            also=("warning",),
        ),
        Code(
            "shallow_end_point",
            "warning",
            "The end point rests on a very small breath, so LCI may be too low.",
            "Look at the last breaths with `pft review`.",
        ),
        Code(
            "sigh",
            "warning",
            "The washout holds a breath much deeper than the others.",
            "Reject the test if the sigh released trapped gas.",
        ),
        Code(
            "unsteady_start",
            "warning",
            "Breathing or the tracer was not steady before the washout.",
            "Ask the centre to let both settle first.",
            Question.FILES,
        ),
        Code(
            "use_consensus_protocol",
            "error",
            "Too many breaths are not of about one litre, as the Verbanck protocol demands.",
            "Set `washout.protocol` for free breathing, or ask the centre to coach one-litre "
            "breaths.",
        ),
        Code(
            "frc_outlier",
            "error",
            "The FRC of a test is far from that of the others in its stage.",
            "Look for a leak or a change of posture. The limit is `washout.max_frc_deviation`.",
            Question.FILES,
        ),
        Code(
            "frc_not_repeatable",
            "warning",
            "The FRCs of a stage spread more than `washout.max_frc_spread`. The tests were kept.",
            "Look for a leak or a change of posture.",
            Question.FILES,
        ),
        Code(
            "few_tests",
            "warning",
            "The results of a stage rest on fewer tests than are recommended.",
            "Ask for three complete tests.",
            Question.FILES,
        ),
        Code(
            "no_usable_test",
            "warning",
            "Too few tests of the stage are usable, so it has no washout results.",
            "Review the tests, or repeat them.",
            Question.FILES,
        ),
        Code(
            "negative_scond",
            "warning",
            "Scond is negative. It was kept.",
            "Look at the phase III fits with `pft review`.",
        ),
        Code(
            "negative_sacin",
            "warning",
            "Sacin is negative. It was kept.",
            "Look at the phase III fits with `pft review`.",
        ),
        Code(
            "mixed_tracers",
            "warning",
            "A stage or the study has both N2 and SF6 washouts, whose results differ.",
            "In a stage, reject the tests of one gas. In the study, group or filter by "
            "`washout_tracer`.",
        ),
        Code(
            "crosstalk_uncorrected",
            "warning",
            "The washout is from Spiroware before 3.3.1, whose sensor cross-talk makes LCI about "
            "12% too high.",
            "Set `washout.correct_crosstalk`, or export it again from a current version.",
        ),
        Code(
            "crosstalk_unknown",
            "warning",
            "The B-file does not give its Spiroware version, so cross-talk was not corrected.",
            "Set `washout.spiroware_version`.",
        ),
        Code(
            "spiroware_versions",
            "warning",
            "The study mixes washouts from Spiroware before 3.3.1 with later or corrected ones.",
            "Export all of them from a current version, or set `washout.correct_crosstalk`.",
            Question.FILES,
        ),
    ),
)

BODY_BOX = Area(
    "Body box",
    "An error keeps a recording or a value out of its stage's results.",
    (
        Code(
            "inverted_shift_volume",
            "error",
            "Shift volume has the opposite sign to flow, so resistance comes out negative.",
            "Set `input.shift_volume_sign`, or correct the export.",
            Question.FILES,
        ),
        Code(
            "inconsistent_loops",
            "error",
            "Shift volume does not follow flow: many loops run backwards.",
            "Ask the centre to check the door seal, let the box settle and repeat the test.",
            Question.FILES,
        ),
        Code(
            "thermal_artefact",
            "warning",
            "Shift volume follows lung volume, as if it were not BTPS-compensated. The loops were "
            "kept, but sReff may be far off.",
            "Ask the centre to export the compensated shift volume.",
            Question.FILES,
        ),
        Code(
            "too_few_loops",
            "warning",
            "The stage has fewer usable loops than `plethysmography.min_loops`.",
            "Review the loops, or ask for more quiet breaths.",
            Question.FILES,
        ),
        Code(
            "too_few_shutters",
            "warning",
            "The stage has fewer usable shutter tests than `plethysmography.min_shutters`.",
            "Review the shutter tests, or ask for more.",
            Question.FILES,
        ),
        Code(
            "frc_spread",
            "warning",
            "The FRCpleth values of a stage spread more than `plethysmography.frc_spread`.",
            "Review the shutter tests.",
            Question.FILES,
        ),
        Code(
            "not_reciprocal",
            "error",
            "The reported sGeff is not the reciprocal of the reported sReff.",
            "Ask the centre for both values and their units.",
            Question.ENTRIES,
        ),
    ),
)
