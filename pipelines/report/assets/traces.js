// The rows that the figures of trace_charts.py draw. `visit` holds one visit's rows, by table.
// A function that gives a figure's datasets gives null if there is nothing to draw.

const INK = "#1d2530", GREY = "#6b7480", FAINT = "#e6e9ed", ALERT = "#c0271d";
const STAGE_COLOURS = new Map([["pre", "#0072b2"], ["post", "#e69f00"]]);
const TEST_COLOURS = ["#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
const BAND_FILLS = ["#fdf3dc", "#fce4c0", "#fad4bc", "#f6c7c1"];
const DASH = [4, 3], CROSS = "M-1,-1L1,1M1,-1L-1,1";

// A line with a name shows its values under the pointer.
const line = ({ x, y }, colour, more) => ({ kind: "line", xs: x, ys: y, colour, width: 1.4, opacity: 1, dash: [], ...more });
const band = (x, x2, colour, opacity = 1) => ({ kind: "band", x, x2, colour, opacity });
const upright = (x) => ({ kind: "upright", x }), level = (y) => ({ kind: "level", y });
const label = (x, text, more) => ({ kind: "label", x, text, colour: ALERT, align: "left", row: 0, ...more });
const dot = (x, y, colour, tooltip, { hollow, ...more } = {}) =>
  ({ kind: "dot", x, y, colour, tooltip, fill: hollow ? "#fff" : colour, shape: "circle", size: 40, ...more });
const frame = (xs, ys) => ({ kind: "frame", xs, ys });
const extent = (lines, name) => [Math.min, Math.max].map((end) => end(0, ...lines.map((row) => end(...(row[name] ?? [0])))));
const inFacet = (title, place, rows) => rows.map((row) => ({ ...row, facet: `${place}`.padStart(4, "0") + title }));
const legendOf = (pairs) => pairs.map(([name, colour]) => ({ name, colour }));

const sameRecording = (a) => (b) => a.file_id === b.file_id && a.recording === b.recording;
const curveOf = (visit, name, row) =>
  visit.curves.find((x) => x.curve === name && sameRecording(row)(x) && x.breath == row.breath);
const breathsOf = (breaths, test) => breaths.filter(sameRecording(test)).sort((a, b) => a.breath - b.breath);
const isAcceptable = (blow) => blow.fev1_acceptable && blow.fvc_acceptable !== false;
// `visit.order` lists its stages in time. Further ones run from green to purple.
function stageColour(visit, stage) {
  if (STAGE_COLOURS.has(stage)) return STAGE_COLOURS.get(stage);
  const further = visit.order.filter((name) => !STAGE_COLOURS.has(name));
  const along = Math.max(further.indexOf(stage), 0) / Math.max(further.length - 1, 1);
  return `hsl(${Math.round(110 + 200 * along)}, 55%, ${Math.round(50 - 18 * along)}%)`;
}
const testColour = (position) => TEST_COLOURS[position % TEST_COLOURS.length];
const stagesOf = (visit, rows) =>
  visit.order.filter((stage) => rows.some((row) => row.stage === stage)).map((stage) => [stage, stageColour(visit, stage)]);

function zScoreRows(visit, scores, settings) {
  const limit = Math.min(Math.max(4, ...scores.map((row) => Math.ceil(Math.abs(row.z) + 0.2))), 8);
  const shades = [...new Set(scores.map((row) => row.measure))].flatMap((name) => {
    const [y, , abnormal] = settings.measures[name], side = { low: -1, high: 1 }[abnormal];
    const bands = side ? settings.bands.map((from, at) => band(side * from, side * limit, BAND_FILLS[at])) : [];
    return [band(-limit, limit, "#f3f5f7"), ...bands].map((row) => ({ ...row, y }));
  });
  const dots = scores.map((row) => {
    const shown = Math.max(Math.min(row.z, limit - 0.1), 0.1 - limit);
    const offset = 12 * ((visit.order.indexOf(row.stage) + 0.5) / visit.order.length - 0.5);
    const style = { size: 60, hollow: shown !== row.z, offset, role: "z" };
    return dot(shown, settings.measures[row.measure][0], stageColour(visit, row.stage), `${row.stage}: z ${number(row.z, 2)}`, style);
  });
  return { zscores: [...shades, upright(0), ...dots], legend: legendOf(stagesOf(visit, scores)) };
}

function blowCurves(visit, curve, blows, styleOf) {
  return blows.flatMap((blow) => {
    const points = curveOf(visit, curve, blow), { colour, ...style } = styleOf(blow);
    return points ? line(points, colour, { name: `${blow.stage}, blow ${blow.blow}`, ...style }) : [];
  });
}

// The axes of flow against volume, on which 2 L/s are as long as 1 L (ATS/ERS 2019).
// `above` is the room to leave over the curves, in pixels.
function standardFrame(lines, { width, height }, above = 0) {
  const MARGIN = 8, [[left, right], [bottom, top]] = [extent(lines, "xs"), extent(lines, "ys")];
  const litres = Math.max((right - left) / (width - 2 * MARGIN), (top - bottom) / 2 / (height - 2 * MARGIN - above));
  const [x, y] = [left - MARGIN * litres, bottom - MARGIN * 2 * litres];
  return frame([x, x + width * litres], [y, y + height * 2 * litres]);
}

function blowRows(visit, chart) {
  const styleOf = (blow) => ({
    colour: blow.relaxed ? GREY : isAcceptable(blow) ? stageColour(visit, blow.stage) : ALERT,
    ...(blow.best ? { width: 2.2 } : { width: 1, opacity: 0.7 }),
  });
  const [flows, volumes] = ["flow_volume", "volume_time"].map((name) => blowCurves(visit, name, visit.blows, styleOf));
  if (!flows.length) return null;
  const kinds = [["not acceptable", ALERT], ["relaxed", GREY]];
  return {
    flow_volume: [standardFrame(flows, chart.hconcat[0]), ...flows, ...visit.blows.filter((blow) => blow.best && blow.esi != null).flatMap(esiFit)],
    volume_time: [upright(1), ...volumes],
    legend: legendOf([...stagesOf(visit, visit.blows), ...kinds.filter(([, colour]) => flows.some((row) => row.colour === colour))]),
  };
}

// The model holds for flow over PEF, on a volume that runs from 0 at PEF to 1 at FVC.
function esiFit(blow) {
  const limb = blow.fvc_l - blow.pef_volume_l;
  const flow = (volume) => {
    const squared = ((volume - blow.pef_volume_l) / limb) ** 2;
    return (blow.pef_l_s * (1 - blow.esi_a1 * squared)) / (blow.esi_a2 + blow.esi_a3 * squared);
  };
  const x = Array.from({ length: 121 }, (_, at) => blow.pef_volume_l + (limb * at) / 120)
    .filter((volume) => flow(volume) >= 0 && flow(volume) <= 1.2 * blow.pef_l_s);
  const tooltip = `ESI ${number(blow.esi, 2)}`;
  return [
    line({ x, y: x.map(flow) }, INK, { width: 1.1, dash: DASH, role: "esi-fit" }),
    dot(blow.esi_vf_l, Math.max(flow(blow.esi_vf_l), 0), INK, tooltip, { size: 60, hollow: !blow.esi_has_inflection, role: "inflection" }),
  ];
}

// From the start of a breath to the start of the next, or to the end of the trace.
const spanOf = (breaths, breath, trace) =>
  [breath.start_s, breaths.find((row) => row.breath > breath.breath)?.start_s ?? trace.x.at(-1)];

function washoutRows(visit, test, breaths, colour) {
  const last = breaths.find((row) => row.breath === test.end_point_breath), rows = {};
  for (const name of ["washout_tracer", "washout_volume"]) {
    const trace = curveOf(visit, name, test);
    if (!trace) return null;
    rows[name] = [
      ...breaths.filter((row) => !row.included).map((row) => band(...spanOf(breaths, row, trace), ALERT, 0.13)),
      ...(last ? [upright(last.start_s)] : []),
      line(trace, colour, { width: 1, name: test.tracer === "sf6" ? "SF₆ washout" : "N₂ washout" }),
    ];
  }
  return rows;
}

function clearanceRows(test, breaths, colour) {
  const dots = breaths.map((row) => {
    const left = (100 * row.end_tidal_pct) / test.c0_pct;
    return dot(row.breath, left, colour, `breath ${row.breath}: ${number(left)}%`, { size: 12 });
  });
  const end = test.end_point_breath == null ? [] : [upright(test.end_point_breath)];
  return [level(2.5), ...end, ...dots.filter((row) => row.y > 0 && Number.isFinite(row.y))];
}

function expirogramRows(visit, breath, colour, style) {
  const curve = curveOf(visit, "expirogram", breath);
  if (!curve) return [];
  const drawn = line(curve, breath.included ? colour : ALERT, style), x = [breath.window_start_l, breath.window_end_l];
  if (breath.slope_pct_per_l == null) return [drawn];
  const y = x.map((litres) => breath.intercept_pct + breath.slope_pct_per_l * litres);
  return [band(...x, breath.included ? FAINT : "#fbe3e0"), drawn, line({ x, y }, INK, { width: 1, role: "phase-3" })];
}

// Late breaths have noisy slopes that would flatten the range that Scond is taken from.
function slopeRows(visit, summary, tests, [from, to], colourOf = testColour) {
  const dots = tests.flatMap((test, at) => breathsOf(visit.washout_breaths, test)
    .filter((row) => row.sn_per_l != null && row.turnover != null && row.turnover <= to + 1)
    .map((row) => {
      const tooltip = `test ${at + 1}, breath ${row.breath}: Sn ${number(row.sn_per_l, 3)}${row.reason ? `; ${row.reason}` : ""}`;
      return row.included && test.included
        ? dot(row.turnover, row.sn_per_l, colourOf(at), tooltip, { hollow: !row.used })
        : dot(row.turnover, row.sn_per_l, ALERT, tooltip, { shape: CROSS, size: 60, role: "excluded" });
    }));
  if (!dots.length) return null;
  const hasLine = summary?.scond_per_l != null && summary.intercept_per_l != null, x = [from, to];
  const fit = hasLine ? [line({ x, y: x.map((at) => summary.intercept_per_l + summary.scond_per_l * at) }, INK, { width: 1.8, role: "scond" })] : [];
  return {
    slopes: [band(from, to, "#f3f5f7"), ...fit, ...dots],
    legend: legendOf(tests.map((_, at) => [`test ${at + 1}`, colourOf(at)])),
  };
}

function loopLine(visit, breath, colour, style) {
  const curve = curveOf(visit, "loop", breath), closed = (values) => [...values, values[0]];
  if (!curve) return [];
  const points = { x: closed(curve.x).map((litres) => 1000 * litres), y: closed(curve.y) };
  return [line(points, colour, { width: 1, opacity: 0.65, name: `loop ${breath.breath}`, role: "loop", ...style })];
}

function loopRows(visit, isByDesign) {
  const loops = visit.plethysmography_tests.flatMap((test, at) => {
    // Most loops may come after the shutter, and must not hide the few that count.
    const colourOf = (breath) => (isByDesign(breath) ? "#c9ced5" : breath.included && test.included ? stageColour(visit, test.stage) : ALERT);
    const drawn = breathsOf(visit.plethysmography_breaths, test).sort((a, b) => a.included - b.included || isByDesign(b) - isByDesign(a))
      .flatMap((breath) => loopLine(visit, breath, colourOf(breath)));
    return drawn.length ? inFacet(`${at + 1}, ${test.stage}: sReff ${number(test.sreff_kpa_s, 2)} kPa·s`, at, [level(0), ...drawn]) : [];
  });
  // An unseen diagonal gives every panel the same axes.
  const diagonal = line({ x: extent(loops, "xs"), y: extent(loops, "ys") }, INK, { opacity: 0 });
  const frames = [...new Set(loops.map((row) => row.facet))].map((facet) => ({ ...diagonal, facet }));
  return loops.length ? { loops: [...frames, ...loops] } : null;
}

function shutterRows(visit, colourOf = (row) => (row.included ? stageColour(visit, row.stage) : ALERT)) {
  const shutters = visit.plethysmography_shutters.toSorted((a, b) => a.included - b.included).flatMap((row) => {
    const curve = curveOf(visit, "shutter", { ...row, breath: row.shutter });
    if (!curve) return [];
    const points = { x: [...curve.x].map((litres) => 1000 * litres), y: curve.y };
    return line(points, colourOf(row), { width: 1, name: [row.stage, `breath ${row.breath}`].filter(Boolean).join(", ") });
  });
  return shutters.length ? { shutters } : null;
}

function airwayRows(visit) {
  const named = (name) => visit.curves.filter((row) => row.curve === name), means = named("airway_mean");
  if (!means.length) return null;
  const airway = [
    ...means.map((row) => line(row, stageColour(visit, row.stage), { width: 3, opacity: 0.75, name: row.stage })),
    ...named("airway_fit").map((row) => line(row, INK, { width: 1, dash: DASH, role: "airway-fit" })),
  ];
  const changes = visit.airway_generations.length ? ["delta_r_pct", "delta_c_pct"] : [];
  return { airway, legend: legendOf(stagesOf(visit, means)), ...Object.fromEntries(changes.map((x) => [x, generationRows(visit, x)])) };
}

function generationRows(visit, column) {
  const rows = visit.airway_generations.filter((row) => row[column] != null);
  const bounded = rows.filter((row) => row[`${column}_low`] != null && row[`${column}_high`] != null);
  return [
    level(0),
    ...bounded.map((row) => ({ kind: "interval", x: row.generation, y: row[`${column}_low`], y2: row[`${column}_high`] })),
    line({ x: rows.map((row) => row.generation), y: rows.map((row) => row[column]) }, INK, { width: 1.1 }),
    ...rows.map((row) => dot(row.generation, row[column], INK, `generation ${row.generation}: ${number(row[column], 0)}%`,
      { hollow: !row.reliable, size: 26, role: "generation" })),
  ];
}
