// The review's figure of a blow: the whole manoeuvre among the others of its stage.

// A change of direction by more than this is another breath.
const BREATH_L = 0.15;

// Where in time a blow's rule looks, by its code. Any other is written over the plot.
const around = (column) => (blow) => blow[column] != null && [blow[column] - 0.15, blow[column] + 0.15];
const untilPeak = (blow, trace) => [Math.min(trace.rising, 0), trace.timeAt(blow.pef_volume_l)];
const firstSecond = () => [0, 1];
const lastSecond = (blow, trace) => [Math.max(trace.ended - 1, 0), trace.ended];
const breathIn = (blow, trace) => [trace.ended, trace.refilled];
const BLOW_SPANS = {
  slow_start: untilPeak, relaxed: untilPeak, weak_effort: untilPeak,
  early_glottic_closure: around("glottic_closure_s"), late_glottic_closure: around("glottic_closure_s"),
  late_cough: around("late_cough_s"), extra_breath: around("extra_breath_s"),
  suspect_zero_flow: lastSecond, suspect_leak: breathIn, cough: firstSecond, under_one_second: firstSecond,
  early_end: lastSecond, blows_cut_short: lastSecond, faulty_zero_flow: lastSecond, not_from_full_inflation: breathIn,
};

function interpolate(xs, ys, x) {
  const after = xs.findIndex((each) => each >= x);
  if (after <= 0) return after ? ys.at(-1) : ys[0];
  return ys[after - 1] + ((ys[after] - ys[after - 1]) * (x - xs[after - 1])) / (xs[after] - xs[after - 1]);
}

// From the point `from`, forwards or backwards: where `sign` times volume is largest, before it turns.
function turningPoint(volumes, from, step, sign) {
  let found = from;
  for (let at = from; at in volumes && sign * (volumes[found] - volumes[at]) < BREATH_L; at += step) {
    if (sign * (volumes[at] - volumes[found]) > 0) found = at;
  }
  return found;
}

// A blow's points, with the places where the forced expiration starts and ends.
// Runs of earlier releases stored only that expiration, and no flow against time.
function traceOf(stage, blow) {
  const { x: times, y: volumes } = curveOf(stage, "whole_volume_time", blow) ?? curveOf(stage, "volume_time", blow);
  const zero = Math.max(times.findIndex((x) => x >= 0), 0);
  const first = turningPoint(volumes, zero, -1, -1), last = turningPoint(volumes, zero, 1, 1);
  const forced = (values) => values.slice(first, last + 1);
  const timeAt = (litres) => interpolate(forced(volumes), forced(times), litres);
  return {
    times, volumes, flows: curveOf(stage, "whole_flow_time", blow)?.y, forced, timeAt,
    volumeAt: (time) => interpolate(times, volumes, time),
    rising: timeAt(Math.min(blow.bev_l / 2, 0.01)), ended: times[last], refilled: times[turningPoint(volumes, last, 1, -1)],
  };
}

function blowFigure({ stage, recording: blow, notes }, charts) {
  const own = traceOf(stage, blow), chart = own.flows ? "manoeuvre" : "expirations";
  const curves = { flow_volume: [], volume_time: [] };
  for (const each of [...stage.blows.filter((x) => x !== blow), blow]) {
    const { times, volumes, flows, forced } = traceOf(stage, each);
    const drawn = { flow_volume: flows ? { x: volumes, y: flows } : curveOf(stage, "flow_volume", each), volume_time: { x: times, y: volumes } };
    for (const [name, { x, y }] of Object.entries(drawn)) {
      const bold = flows ? { x: forced(x), y: forced(y) } : { x, y };
      curves[name].push(...(each === blow
        ? [line({ x, y }, OWN, { width: 1.1, name: `blow ${blow.blow}`, role: "own" }), line(bold, OWN, { width: 2.2, role: "forced" })]
        : [line({ x, y }, OTHER, { width: 1, role: "other" })]));
    }
  }
  const axes = standardFrame(curves.flow_volume, charts[chart].hconcat[0], 14 * notes.length);
  const rows = { flow_volume: [axes, level(0)], volume_time: [upright(0), upright(1), ...headroom(curves.volume_time, notes, 0.08)] };
  notes.forEach((note, at) => {
    const inTime = BLOW_SPANS[note.code]?.(blow, own) || null;
    // Within the breath in, the fault is the part that goes beyond the start of the blow.
    const inVolume = BLOW_SPANS[note.code] === breathIn && blow.fivc_l ? [blow.fvc_l - blow.fivc_l, 0] : inTime?.map(own.volumeAt);
    rows.volume_time.push(...ruleMarks(note, inTime, extent(curves.volume_time, "xs"), at));
    rows.flow_volume.push(...ruleMarks(note, inVolume, axes.xs, at));
  });
  for (const name in curves) rows[name].push(...curves[name]);
  const legend = legendOf([[`blow ${blow.blow}`, OWN], ...(stage.blows.length > 1 ? [["other blows", OTHER]] : [])]);
  return [chart, { ...rows, ...(own.flows && { start: startRows(blow, own), end: endRows(blow, own) }), legend }];
}

// The line of back extrapolation meets full inflation at time zero, and the dot above it is BEV.
function startRows(blow, { times, volumes, flows, rising, volumeAt }) {
  const steepest = Math.max(...flows.filter((_, at) => Math.abs(times[at]) < 1));
  const top = Math.max(0.25 * blow.fvc_l, 2 * blow.bev_l), from = Math.max(Math.min(rising - 0.2, -0.5), -3);
  return [
    frame([from, 0.4], [-0.2 * top, top]), upright(0), level(0),
    line({ x: [0, top / steepest], y: [0, top] }, INK, { width: 1, dash: DASH }),
    line({ x: times, y: volumes }, OWN, { width: 1.8 }),
    dot(0, volumeAt(0), OWN, `BEV ${number(blow.bev_l, 3)} L`, { role: "bev" }),
  ];
}

// A plateau is reached along a curve. A stop shows as a corner, and a faulty zero as a slope.
function endRows(blow, { times, volumes, volumeAt }) {
  const end = blow.fet_s, litres = volumeAt(end), range = Math.max(0.1 * blow.fvc_l, 0.15);
  return [
    frame([Math.max(end - 3, 0), end + 2], [litres - range, litres + range / 3]), upright(end), level(blow.fvc_l),
    line({ x: times, y: volumes }, OWN, { width: 1.8 }),
  ];
}
