// What a subject's page shows over time: from visit to visit, and within a challenge or a time course.

const FOLLOWED = {
  spirometry: ["fev1_l", "fvc_l", "fev1_fvc"], washout: ["lci", "scond_per_l", "sacin_per_l"],
  plethysmography: ["sreff_kpa_s", "frc_pleth_l"], gas_transfer: ["dlco_mmol_min_kpa"],
};
const MONTH_MS = 30.4375 * 864e5;
// A code in the study's words for it, or else in ours. `labelled` is its column's name in `visits`.
const worded = (heading, column, labels, labelled = column) => [heading, (row) => {
  const words = labels.value(labelled, row[column]);
  return words === row[column] ? words.replaceAll("_", " ").replace("prism", "PRISm") : words;
}];
const joined = (dots, colour, more) =>
  line({ x: dots.map((row) => row.x), y: dots.map((row) => row.y) }, colour, more);

// By dates, else by the study's order, else by name.
function visitsInOrder(person, order) {
  const visits = [...new Set(Object.values({ ...person, decisions: [] }).flat().map((row) => row.visit))].filter((x) => x != null);
  const dates = new Map(person.subjects.map((row) => [row.visit, row.visit_date]));
  const dated = visits.every((label) => dates.get(label));
  const place = (label) => (order.includes(label) ? order.indexOf(label) : order.length);
  return visits.sort((a, b) => (dated && dates.get(a).localeCompare(dates.get(b))) ||
    place(a) - place(b) || a.localeCompare(b, "en", { numeric: true }));
}

// Months from the first visit, by dates or else by ages; null if neither tells all visits apart.
function monthsOf(person, visits) {
  const rows = visits.map((label) => person.subjects.find((row) => row.visit === label));
  for (const clock of [(row) => Date.parse(row?.visit_date) / MONTH_MS, (row) => 12 * (row?.age ?? NaN)]) {
    const times = rows.map(clock);
    if (new Set(times.filter(Number.isFinite)).size === rows.length) return times.map((x) => x - Math.min(...times));
  }
  return null;
}

function overTime(person, everyVisit, context) {
  const visits = everyVisit.filter((label) => Object.keys(FOLLOWED).some((name) => person[name].some((row) => row.visit === label)));
  const months = monthsOf(person, visits);
  const dots = (rows, stage, column, colour) => visits.flatMap((label, at) => {
    const y = rows.find((row) => row.visit === label && row.stage === stage)?.[column];
    return y == null ? [] : dot(months?.[at] ?? at + 1, y, colour, `${context.labels.visit(label)}, ${stage}: ${number(y)}`, { role: "over-time" });
  });
  const measures = Object.entries(FOLLOWED).flatMap(([name, columns]) => columns.map((column) => [person[name], column]));
  const drawn = measures.flatMap(([rows, measure], at) => {
    const series = [...STAGE_COLOURS].map(([stage, colour]) => [dots(rows, stage, measure, colour), colour]);
    if (series.every(([own]) => own.length < 2)) return [];
    const reference = (column, colour, dash) =>
      joined(dots(person.zscores.filter((row) => row.measure === measure), "pre", column, colour), colour, { dash, width: 1 });
    const lines = [
      reference("predicted", GREY, DASH), reference(context.measures[measure][2] === "high" ? "uln" : "lln", ALERT, [1, 2]),
      ...series.flatMap(([own, colour]) => [joined(own, colour), ...own]),
    ];
    return inFacet(context.measures[measure][1], at, lines);
  });
  const note = "Blue is the pre stage and orange the post stage. The dashed line is the predicted value, and the dotted red one the limit of normal.";
  return drawn.length > 0 && html("section", {}, html("h2", {}, "Over time"),
    figure("Values over time", note, context.charts[months ? "over_months" : "over_visits"], { course: drawn }));
}

function classes(visit, { stage, labels }) {
  return part("Classes", table(null, visit.classes, [
    stage, worded("ERS/ATS pattern", "ers_pattern", labels), worded("Severity", "ers_severity", labels),
    worded("GOLD", "gold_airflow_grade", labels), REMARK,
  ]));
}

function reportedOnly(visit, context) {
  const measures = (...names) => names.map((name) => value(context.measures[name][1], name, 2));
  return part("Gas transfer and slow volumes",
    table(null, visit.gas_transfer, [
      context.stage, ...measures("dlco_mmol_min_kpa"), value("Adjusted for haemoglobin", "dlco_adjusted_mmol_min_kpa", 2),
      value("Haemoglobin, g/L", "hb_g_l", 0), ...measures("kco_mmol_min_kpa_l", "va_l"), REMARK,
    ]),
    table(null, visit.slow_volumes, [context.stage, ...measures("ic_l", "erv_l"), REMARK]));
}

// By the axis of a challenge: its end point, and the fall of FEV1 at which that is read.
const END_POINTS = { cumulative_mg: ["pd15_mg", 15], concentration_mg_ml: ["pc20_mg_ml", 20], dose_ug: ["pd20_ug", 20] };

function challenge(visit, context) {
  const [result] = visit.challenge;
  if (!result) return null;
  // Mannitol repeats its highest dose, and is read on the sum of the doses.
  const steps = visit.challenge_steps.filter((row) => row.fall_pct != null)
    .map((row) => ({ ...row, cumulative_mg: result.pd15_mg == null ? null : row.cumulative_dose_ug / 1000 }));
  const scale = [...Object.keys(END_POINTS), "minutes", "step"]
    .find((name) => new Set(steps.map((row) => row[name]).filter(Boolean)).size === steps.length) ?? "step";
  const dots = steps.map((row) => dot(row[scale], row.fall_pct, INK, `${row.stage}: ${number(row.fall_pct, 1)}%`, { role: "step" }));
  const [, limit] = Object.values(END_POINTS).find(([column]) => result[column] != null) ?? [];
  const found = result.censored ? null : result[END_POINTS[scale]?.[0]];
  const rows = [level(limit ?? 0), ...(found ? [upright(found)] : []), joined(dots, INK), ...dots];
  const amount = (heading, column) =>
    [heading, (row) => (row[column] == null ? "" : ({ below: "< ", above: "> " }[row.censored] ?? "") + number(row[column])), true];
  const note = `It is taken from the stage ${context.labels.value("stage", result.baseline_stage)}.`;
  return part("Challenge",
    dots.length > 0 && figure("Fall of FEV1", note, context.charts[`fall_by_${scale}`], { fall: rows }),
    table(null, [result], [
      text("Agent", "agent"), value("Baseline FEV1, L", "baseline_fev1_l", 2), value("Fall after diluent, %", "diluent_fall_pct", 1),
      value("Largest fall, %", "max_fall_pct", 1), amount("PC20, mg/mL", "pc20_mg_ml"), amount("PD20, µg", "pd20_ug"), amount("PD15, mg", "pd15_mg"),
      ["Verdict", (row) => (row.positive == null ? "" : row.positive ? "positive" : "negative")],
      worded("Category", "category", context.labels, "challenge_category"), REMARK,
    ]));
}

function timeCourse(visit, context) {
  const fev1 = visit.time_course.find((row) => row.measure === "fev1_l");
  const dots = visit.stages.flatMap(({ stage, minutes }) => {
    const y = visit.spirometry.find((row) => row.stage === stage)?.fev1_l, x = stage === "pre" ? 0 : minutes;
    return y != null && x != null && x >= 0 ? dot(x, y, INK, `${stage}: ${number(y)} L`, { role: "minute" }) : [];
  });
  return part("Time course",
    fev1?.baseline != null && !visit.challenge.length && figure("FEV1 over the minutes", "The dashed line is the pre stage.",
      context.charts.minutes, { minutes: [level(fev1.baseline), joined(dots, INK), ...dots] }),
    table(null, visit.time_course, [
      ["", (row) => context.measures[row.measure][1]], value("Baseline", "baseline", 2), value("Peak", "peak", 2),
      value("At minute", "peak_minutes", 0), value("Worst", "worst", 2), value("Last", "last", 2), value("Mean change", "mean_change", 3), REMARK,
    ]));
}
