// The charts of one visit. `visit` holds that visit's rows, by table.

const sameRecording = (a) => (b) =>
  a.file_id === b.file_id && a.recording === b.recording && a.stage === b.stage;
const curveOf = (visit, name, row) =>
  visit.curves.find((x) => x.curve === name && sameRecording(row)(x) && x.breath == row.breath);
const isAcceptable = (blow) => blow.fev1_acceptable && blow.fvc_acceptable;
const BAND_FILLS = ["#fdf3dc", "#fce4c0", "#fad4bc", "#f6c7c1"];

function zScorePanel(scores, settings) {
  const measures = [...new Set(scores.map((row) => row.measure))];
  const limit = Math.min(Math.max(4, ...scores.map((row) => Math.ceil(Math.abs(row.z) + 0.2))), 8);
  const ticks = measures.map((name, at) => [at, settings.measures[name][0]]);
  const y = { low: measures.length - 0.5, high: -0.5, ticks, label: "" };
  const size = { width: WIDTH, height: 72 + 22 * measures.length, left: 130 };
  const panel = new Panel("", axis([-limit, limit], "z-score", 0, 9), y, size);
  measures.forEach((name, at) => {
    const side = { low: -1, high: 1 }[settings.measures[name][2]], row = [at - 0.4, at + 0.4];
    panel.band(-limit, limit, "#f3f5f7", 1, row);
    if (!side) return;
    settings.bands.forEach((from, band) => panel.band(side * from, side * limit, BAND_FILLS[band], 1, row));
  });
  panel.upright(0);
  for (const row of scores) {
    const shown = Math.max(Math.min(row.z, limit - 0.1), 0.1 - limit);
    const at = measures.indexOf(row.measure) + (row.stage === "pre" ? -0.13 : 0.13);
    const style = { radius: 4, hollow: shown !== row.z, tip: `${row.stage}: z ${number(row.z, 2)}`, role: "z" };
    panel.dot(shown, at, STAGE_COLOURS[row.stage], style);
  }
  return panel;
}

function blowPanel(visit, name, title, xLabel, yLabel) {
  const drawn = visit.blows.map((blow) => [blow, curveOf(visit, name, blow)]).filter(([, curve]) => curve);
  if (!drawn.length) return null;
  const over = (part, label) => axis([0, ...drawn.map(([, curve]) => curve[part])], label, 0.03);
  const panel = new Panel(title, over("x", xLabel), over("y", yLabel), { height: 340 });
  if (name === "volume_time" && panel.x.high > 1) panel.upright(1);
  for (const [blow, { x, y }] of drawn) {
    const colour = isAcceptable(blow) ? STAGE_COLOURS[blow.stage] : ALERT;
    panel.line(x, y, colour, blow.best ? { width: 2.2 } : { width: 1, opacity: 0.7 });
  }
  if (name === "flow_volume") {
    for (const [blow] of drawn) if (blow.best && blow.esi != null) drawEsiFit(panel, blow);
  }
  return panel;
}

// The model holds for flow over PEF, on a volume that runs from 0 at PEF to 1 at FVC.
function drawEsiFit(panel, blow) {
  const limb = blow.fvc_l - blow.pef_volume_l;
  const flow = (volume) => {
    const squared = ((volume - blow.pef_volume_l) / limb) ** 2;
    return (blow.pef_l_s * (1 - blow.esi_a1 * squared)) / (blow.esi_a2 + blow.esi_a3 * squared);
  };
  const volumes = Array.from({ length: 121 }, (_, at) => blow.pef_volume_l + (limb * at) / 120)
    .filter((volume) => flow(volume) >= panel.y.low && flow(volume) <= panel.y.high);
  panel.line(volumes, volumes.map(flow), INK, { width: 1.1, dashed: true, role: "esi-fit" });
  const tip = blow.esi_has_inflection ? `ESI ${number(blow.esi, 2)}` : "no inflection point";
  const style = { radius: 4, hollow: !blow.esi_has_inflection, tip, role: "inflection" };
  panel.dot(blow.esi_vf_l, Math.max(flow(blow.esi_vf_l), panel.y.low), INK, style);
}

function tracePanels(visit, test, breaths, colour) {
  const [tracer, volume] = ["washout_tracer", "washout_volume"].map((name) => curveOf(visit, name, test));
  if (!tracer || !volume) return [];
  const time = axis(tracer.x, "Time, s", 0), size = { width: WIDTH / 3, height: 210 };
  const gas = new Panel("Tracer", time, axis([0, tracer.y], `${test.tracer === "sf6" ? "SF₆" : "N₂"}, %`), size);
  const lung = new Panel("Volume", time, axis(volume.y, "Volume, L"), size);
  const last = breaths.find((row) => row.breath === test.end_point_breath);
  for (const [panel, curve] of [[gas, tracer], [lung, volume]]) {
    breaths.forEach((row, at) => {
      if (!row.included) panel.band(row.start_s, breaths[at + 1]?.start_s ?? time.high, ALERT, 0.13);
    });
    panel.line(curve.x, curve.y, colour, { width: 1 });
    if (last) panel.upright(last.start_s, INK);
  }
  return [gas, lung, clearancePanel(test, breaths, colour, size)];
}

// On a log scale, where the end point can be seen.
function clearancePanel(test, breaths, colour, size) {
  const logs = breaths.map((row) => Math.log10((100 * row.end_tidal_pct) / test.c0_pct));
  const y = axis([2, Math.log10(2), logs], "% of start");
  y.ticks = [0.1, 1, 2.5, 10, 25, 100].map((x) => [Math.log10(x), `${x}`]).filter(([at]) => at >= y.low);
  const panel = new Panel("End-tidal tracer", axis([0, breaths.length], "Breath"), y, size);
  panel.level(Math.log10(2.5));
  if (test.end_point_breath != null) panel.upright(test.end_point_breath, INK);
  breaths.forEach((row, at) => {
    if (Number.isFinite(logs[at])) panel.dot(row.breath, logs[at], colour, { radius: 1.8 });
  });
  return panel;
}

function expirogramPanel(visit, breath, colour) {
  const curve = curveOf(visit, "expirogram", breath);
  if (!curve) return null;
  const window = [breath.window_start_l, breath.window_end_l];
  const fitted = breath.slope_pct_per_l == null ? [] : window.map((x) => breath.intercept_pct + breath.slope_pct_per_l * x);
  const title = `${breath.breath}: ${number(breath.sn_per_l, 3)}`;
  const size = { width: WIDTH / 10, height: 78, bare: true };
  const panel = new Panel(title, axis([0, curve.x, window], "", 0.01), axis([0, curve.y, fitted], "", 0.06), size);
  if (fitted.length) panel.band(...window, breath.included ? FAINT : "#fbe3e0");
  panel.line(curve.x, curve.y, breath.included ? colour : ALERT, { width: 1.3 });
  if (fitted.length) panel.line(window, fitted, INK, { width: 1, role: "phase-3" });
  return panel;
}

// Late breaths have noisy slopes that would flatten the range that Scond is taken from.
function slopePanel(visit, summary, tests, [from, to]) {
  const shown = tests.map((test) => visit.washout_breaths.filter(sameRecording(test))
    .filter((row) => row.sn_per_l != null && row.turnover != null && row.turnover <= to + 1));
  if (!shown.flat().length) return null;
  const hasLine = summary?.scond_per_l != null && summary.intercept_per_l != null;
  const line = hasLine ? [from, to].map((x) => summary.intercept_per_l + summary.scond_per_l * x) : [];
  const y = axis([0, line, shown.flat().map((row) => row.sn_per_l)], "Sn, 1/L");
  const panel = new Panel("", axis([0, to + 1], "Lung turnover", 0, 8), y, { width: 640, height: 320 });
  panel.band(from, to, "#f3f5f7");
  shown.forEach((breaths, at) => {
    for (const row of breaths) {
      const tip = `test ${at + 1}, breath ${row.breath}${row.reason ? `: ${row.reason}` : ""}`;
      if (!row.included || !tests[at].included) panel.cross(row.turnover, row.sn_per_l, tip);
      else panel.dot(row.turnover, row.sn_per_l, testColour(at), { hollow: !row.used, tip });
    }
  });
  if (hasLine) panel.line([from, to], line, INK, { width: 1.8, role: "scond" });
  return panel;
}

const testColour = (position) => TEST_COLOURS[position % TEST_COLOURS.length];

function loopPanels(visit) {
  const loops = visit.curves.filter((row) => row.curve === "loop");
  if (!loops.length) return [];
  const x = axis(loops.map((row) => row.x.map((litres) => 1000 * litres)), "Shift volume, mL");
  const y = axis(loops.map((row) => row.y), "Flow, L/s (expiration up)");
  return visit.plethysmography_tests.map((test) => {
    const title = `${test.stage}: sReff ${number(test.sreff_kpa_s, 2)} kPa·s`;
    const panel = new Panel(title, x, y, { width: WIDTH / (visit.plethysmography_tests.length > 2 ? 3 : 2) });
    panel.level(0);
    for (const breath of visit.plethysmography_breaths.filter(sameRecording(test))) {
      const curve = curveOf(visit, "loop", breath);
      if (!curve) continue;
      const colour = breath.included && test.included ? STAGE_COLOURS[test.stage] : ALERT;
      const closed = (values) => [...values, values[0]];
      panel.line(closed(curve.x).map((litres) => 1000 * litres), closed(curve.y), colour, { width: 1, opacity: 0.65, role: "loop" });
    }
    return panel;
  });
}

function airwayFitPanel(visit) {
  const curves = visit.curves.filter((row) => row.curve.startsWith("airway_"));
  if (!curves.length) return null;
  const x = axis(curves.map((row) => row.x), "Exhaled volume, L");
  const y = axis([0, ...curves.map((row) => row.y)], "Flow, L/s");
  const panel = new Panel("Mean curves and fits", x, y, { width: WIDTH / 3 });
  for (const row of curves) {
    if (row.curve === "airway_mean") panel.line(row.x, row.y, STAGE_COLOURS[row.stage], { width: 3, opacity: 0.75 });
  }
  for (const row of curves) {
    if (row.curve === "airway_fit") panel.line(row.x, row.y, INK, { width: 1, dashed: true, role: "airway-fit" });
  }
  return panel;
}

function generationPanel(visit, column, title, label) {
  const rows = visit.airway_generations.filter((row) => row[column] != null);
  if (!rows.length) return null;
  const bounded = rows.filter((row) => row[`${column}_low`] != null && row[`${column}_high`] != null);
  const [low, high] = ["low", "high"].map((end) => bounded.map((row) => row[`${column}_${end}`]));
  const y = axis([0, low, high, rows.map((row) => row[column])], label);
  const panel = new Panel(title, axis([0, 23], "Generation"), y, { width: WIDTH / 3 });
  const generations = bounded.map((row) => row.generation);
  panel.area([...generations, ...generations.reverse()], [...low, ...high.reverse()], INK, 0.13);
  panel.level(0);
  panel.line(rows.map((row) => row.generation), rows.map((row) => row[column]), INK, { width: 1.1 });
  for (const row of rows) {
    const tip = `generation ${row.generation}: ${number(row[column], 0)}%`;
    panel.dot(row.generation, row[column], INK, { hollow: !row.reliable, radius: 2.6, tip, role: "generation" });
  }
  return panel;
}
