// The review's figures: one recording among the others of its stage, with its rules marked.
// `shown` holds the stage's rows, the recording, its breaths, the chosen breath with `breathRule`,
// and `notes`: the rules that fired and the limits that are near, as { code, words, colour, finding }.
// Each figure gives the name of its chart, and its datasets.

const OWN = "#0072b2", OTHER = "#aab1ba", NEAR = "#9a6700";

// A band over the span, if there is one, and the rule's name, on the side that has room for it.
function ruleMarks({ words, colour }, span, [first, last], row) {
  const late = span && span[0] + span[1] > first + last;
  const named = label(span ? span[late ? 1 : 0] : first, words, { colour, row, align: late ? "right" : "left", role: "rule" });
  return span ? [{ ...band(...span, colour, 0.13), role: "span" }, named] : [named];
}

// An unseen line that lifts the axis, so that the rules' names stand clear of the curves.
function headroom(curves, notes, share) {
  if (!curves.length || !notes.length) return [];
  const [low, high] = [Math.min, Math.max].map((end) => end(...curves.map((row) => end(...row.ys))));
  return [line({ x: [curves[0].xs[0]], y: [high + (high - low) * share * notes.length] }, INK, { opacity: 0 })];
}

// The findings on a test that tell of a place in its trace.
const PLACED = ["leak", "sigh", "unsteady_start", "end_point_not_reached", "shallow_end_point"];

function washoutSpan({ code, finding }, test, breaths, trace) {
  const meant = breaths.filter((row) => finding?.first_breath <= row.breath && row.breath <= finding?.last_breath);
  if (meant.length) return [meant[0].start_s, spanOf(breaths, meant.at(-1), trace)[1]];
  if (code === "unsteady_start") return [trace.x[0], test.start_s];
  return code === "end_point_not_reached" ? [breaths.at(-Math.min(3, breaths.length)).start_s, trace.x.at(-1)] : null;
}

function washoutFigure({ stage, recording: test, breaths, breath, breathRule, notes, range }) {
  const tests = stage.washout_tests, rows = washoutRows(stage, test, breaths, OWN) ?? {};
  for (const name in rows) {
    const trace = curveOf(stage, name, test), ends = [trace.x[0], trace.x.at(-1)];
    const others = tests.filter((each) => each !== test && name === "washout_tracer").flatMap((each) => {
      const curve = curveOf(stage, name, each);
      return curve ? line({ x: curve.x.map((x) => x - each.start_s + test.start_s), y: curve.y }, OTHER, { width: 1, opacity: 0.6, role: "other" }) : [];
    });
    rows[name] = [
      ...(breath ? [band(...spanOf(breaths, breath, trace), INK, 0.2)] : []), ...others, ...rows[name],
      ...headroom(rows[name].filter((row) => row.ys), notes, 0.11),
      ...notes.flatMap((note, at) => ruleMarks(note, washoutSpan(note, test, breaths, trace), ends, at)),
    ];
  }
  const fan = breaths.flatMap((row) => {
    const curve = curveOf(stage, "expirogram", row), colour = row.included ? OWN : ALERT;
    return curve ? line(curve, colour, { width: 1, opacity: 0.6, name: row.included ? null : `breath ${row.breath}` }) : [];
  });
  // One breath is shown alone: beside the first, a late one would be flat.
  rows.breaths = breath ? [...expirogramRows(stage, breath, OWN, { width: 2, name: `breath ${breath.breath}` }), ...breathMarks(breathRule, 0)] : fan;
  rows.slopes = slopeRows(stage, stage.washout[0], tests, range, (at) => (tests[at] === test ? OWN : OTHER))?.slopes ?? [];
  if (breath?.sn_per_l != null && breath.turnover != null) rows.slopes.push(ring(breath.turnover, breath.sn_per_l));
  return ["washout", { ...rows, legend: testLegend(tests, breaths) }];
}

function loopFigure({ stage, recording: test, breaths, breath, breathRule, notes }) {
  const others = stage.plethysmography_breaths.filter((row) => row.included && !breaths.includes(row));
  const colourOf = (row) => (row.included ? OWN : ALERT);
  const loops = [
    ...others.flatMap((row) => loopLine(stage, row, OTHER, { name: null, role: "other" })),
    ...breaths.toSorted((a, b) => a.included - b.included).flatMap((row) =>
      loopLine(stage, row, colourOf(row), breath ? { opacity: 0.25, name: null } : { opacity: row.included ? 0.9 : 0.35 })),
    ...(breath ? loopLine(stage, breath, colourOf(breath), { width: 2.4, opacity: 1 }) : []),
  ];
  const left = Math.min(0, ...loops.map((row) => Math.min(...row.xs)));
  const marks = breath ? breathMarks(breathRule, left) : notes.flatMap((note, at) => ruleMarks(note, null, [left, 0], at));
  const sreff = breaths.filter((row) => row.sreff_kpa_s != null).map((row) => {
    const tooltip = `loop ${row.breath}: ${number(row.sreff_kpa_s)} kPa·s${row.reason ? `; ${row.reason}` : ""}`;
    return dot(row.breath, row.sreff_kpa_s, colourOf(row), tooltip, row.included ? {} : { shape: CROSS, size: 60 });
  });
  if (breath?.sreff_kpa_s != null) sreff.push(ring(breath.breath, breath.sreff_kpa_s));
  const median = stage.plethysmography[0]?.sreff_kpa_s;
  const shutters = shutterRows(stage, (row) => (sameRecording(test)(row) && (breath ?? row).breath === row.breath ? colourOf(row) : OTHER));
  return [shutters ? "shutters" : "plethysmography", {
    loops: [level(0), ...loops, ...marks], sreff: [...(median == null ? [] : [level(median)]), ...sreff],
    legend: testLegend(stage.plethysmography_tests, breaths), ...shutters,
  }];
}

const ring = (x, y) => dot(x, y, INK, null, { fill: null, size: 200 });
const breathMarks = (words, x) => (words ? ruleMarks({ words, colour: ALERT }, null, [x, x], 0) : []);
const testLegend = (tests, breaths) => legendOf([
  ["this test", OWN], ...(tests.length > 1 ? [["other tests", OTHER]] : []),
  ...(breaths.every((row) => row.included) ? [] : [["excluded breath", ALERT]]),
]);
