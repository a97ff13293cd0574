// What the review shows of one recording. `go` moves to another recording of its stage, or to a part.

const METHODS = {
  spirometry: {
    recordings: "blows", figure: blowFigure,
    values: [value("FEV1, L", "fev1_l", 2), value("FVC, L", "fvc_l", 2), value("PEF, L/s", "pef_l_s", 2), value("VC, L", "vc_l", 2)],
    details: [value("FIVC, L", "fivc_l", 2), value("BEV, L", "bev_l", 3), value("FET, s", "fet_s", 1), value("Last second, L", "last_second_l", 3)],
  },
  washout: {
    recordings: "washout_tests", breaths: "washout_breaths", noun: "washout", figure: washoutFigure,
    values: [value("FRC, L", "frc_l", 2), value("LCI", "lci", 2), value("Scond, 1/L", "scond_per_l", 3), value("Sacin, 1/L", "sacin_per_l", 3)],
    details: [value("Breaths", "n_breaths", 0)],
  },
  plethysmography: {
    recordings: "plethysmography_tests", breaths: "plethysmography_breaths", noun: "body box", figure: loopFigure,
    values: [value("sReff, kPa·s", "sreff_kpa_s", 2), value("FRCpleth, L", "frc_pleth_l", 2)], details: [value("Loops", "n_loops", 0)],
  },
};
const DONE = { accept: "accepted", reject: "rejected", confirm: "confirmed" };

const button = (attributes, words, onclick) => Object.assign(html("button", attributes, words), { onclick });
const samePart = (a) => (b) => a.breath == b.breath && a.field == b.field;
const partName = (part) => (part.breath ? `breath ${part.breath}` : FIELDS[part.field]);
// What can be judged by itself: a test's breaths, or a blow's FEV1 and FVC.
const partsOf = (method, breaths) =>
  (METHODS[method].breaths ? breaths.map(({ breath }) => ({ breath })) : Object.keys(FIELDS).map((field) => ({ field })));
const passesRules = (blow, field) => blow[`auto_${field.replace("_l", "")}_acceptable`] !== false;

function automaticVerdict(row, field) {
  if ("auto_included" in row) return row.auto_included ? "included" : "excluded";
  const failed = (field ? [field] : Object.keys(FIELDS)).filter((each) => !passesRules(row, each));
  return failed.length ? `${failed.map((each) => FIELDS[each]).join(" and ")} not acceptable` : "acceptable";
}

function notesOf(item, stage, recording, rules) {
  const names = rules[METHODS[item.method].recordings], findings = findingsOf(stage, recording);
  const note = (code, colour, before = "") =>
    ({ code, colour, words: before + ruleName(names, code), finding: findings.find((row) => row.code === code) });
  const fired = codesOf(recording.auto_rules), isQueued = sameRecording(item)(recording);
  const doubts = findings.map((row) => row.code)
    .filter((code) => !fired.includes(code) && (item.method === "spirometry" ? isQueued && !fired.length && code in BLOW_SPANS : PLACED.includes(code)));
  // Seen in the blow, whether or not it was enough for a rule.
  const seen = ["late_cough", "extra_breath"].filter((code) => recording[`${code}_s`] != null && !fired.includes(code));
  return [
    ...fired.map((code) => note(code, ALERT)), ...[...seen, ...doubts].map((code) => note(code, NEAR)),
    ...codesOf(isQueued ? item.near : null).map((code) => note(code, NEAR, "near the limit: ")),
  ];
}

const codesOf = (spaced) => (spaced ? spaced.split(" ") : []);
const ruleName = (names, code) => names?.[code] ?? code.replaceAll("_", " ");
const findingsOf = (stage, recording) => stage.findings.filter((row) =>
  (row.file_id ?? recording.file_id) === recording.file_id && (row.recording ?? recording.recording) === recording.recording);
const latestOf = (decisions) => decisions.toSorted((a, b) => (a.decided_at ?? "").localeCompare(b.decided_at ?? "")).at(-1);
const told = (x) => `${x.field ? `${FIELDS[x.field]} ` : ""}${DONE[x.action]}${x.reviewer ? ` by ${x.reviewer}` : ""}${x.reason ? `: ${x.reason}` : ""}`;

// The decisions that hold for a part: the reader's own on this page, or else those of the run.
function holding({ item, stage }, decisions, recording, part = {}) {
  if (!part.breath && !part.field && !METHODS[item.method].breaths) {
    return [...new Set(partsOf(item.method).flatMap((each) => holding({ item, stage }, decisions, recording, each)))];
  }
  const covering = part.field ? [part, {}] : [part];
  const own = covering.map((each) => decisions.on(decisions.about(item, recording, each))).find(Boolean);
  const earlier = stage.decisions.filter((x) => x.status === "applied" && sameRecording(recording)(x) && covering.some(samePart(x)));
  return [own ?? latestOf(earlier)].filter(Boolean);
}

// What each reader said, where they disagree.
function disagreement({ item, stage, recording }) {
  const verdicts = stage.decisions.filter((x) => x.disagreement && sameRecording(recording)(x))
    .sort((a, b) => (a.decided_at ?? "").localeCompare(b.decided_at ?? ""));
  const parts = item.needed.map((name) => FIELDS[name] ?? (name === "whole" ? "the whole test" : name)).sort().join(" and ");
  const said = verdicts.map((x) => `${x.breath ? `breath ${x.breath} ` : ""}${told(x)}`).join("; ");
  return said && [`Disagreement${sameRecording(item)(recording) ? ` on ${parts}` : ""}`, said];
}

function partButtons(shown, decisions, go) {
  const { item, recording, breaths, part } = shown, ofBlow = item.method === "spirometry";
  const current = (each) => (samePart(part)(each) ? "true" : null);
  return html("div", { class: "breaths" },
    button({ "aria-current": current({}) }, ofBlow ? "Whole blow" : "Whole test", () => go(recording)),
    partsOf(item.method, breaths).map((each, at) => {
      const [decision] = holding(shown, decisions, recording, each), passes = ofBlow ? passesRules(recording, each.field) : breaths[at].auto_included;
      const counts = { accept: true, reject: false, confirm: passes }[decision?.action] ?? (ofBlow ? passes : breaths[at].included);
      const attributes = { class: `${counts ? "" : "out"} ${decision ? "decided" : ""}`, title: breaths[at]?.reason, "aria-current": current(each) };
      return button(attributes, FIELDS[each.field] ?? `${each.breath}`, () => go(recording, each));
    }),
    html("span", { class: "note hint" }, `↑ and ↓ choose ${ofBlow ? "FEV1 or FVC alone" : "a breath"}. O shows the stage's next recording. The wheel zooms, and a double click resets.`));
}

function recordingView(shown, settings, decisions, go) {
  const { item, stage, recording, part, breath } = shown, method = METHODS[item.method];
  const all = stage[method.recordings], isQueued = sameRecording(item)(recording);
  const nameOf = (row) => (method.breaths ? `Test ${all.indexOf(row) + 1}` : `Blow ${row.blow}`);
  const judged = breath ?? recording, decided = holding(shown, decisions, recording, part);
  const causes = isQueued ? item.causes.map((words, at) => words && [settings.causes[at], words]) : [["Not the queued recording", "Esc goes back to it"]];
  const findings = findingsOf(stage, recording).filter((row) => row.code !== "readers_disagree").map((row) => ["Finding", row.detail.replace(row.advice ?? "", "")]);
  const breathRule = codesOf(breath?.auto_rules).map((code) => ruleName(settings.rules[method.breaths], code)).join("; ");
  const [chart, datasets] = method.figure({ ...shown, breathRule, notes: notesOf(item, stage, recording, settings.rules) }, settings.charts);
  const [place, drawFigure] = figureOf(settings.charts[chart], datasets, nameOf(recording));
  const actions = new Set(decided.map((x) => x.action)), [result] = stage[item.method];
  const content = [
    html("ul", { class: "causes" }, [disagreement(shown), ...causes, ...findings]
      .filter(Boolean).map(([kind, words]) => html("li", {}, html("b", {}, `${kind}: `), words))),
    html("p", { class: `verdict ${actions.size === 1 ? decided[0].action : ""}` },
      html("b", {}, `${[nameOf(recording), partName(part)].filter(Boolean).join(", ")}. `),
      `By the rules: ${automaticVerdict(judged, part.field)}${judged.auto_reason && (breath || !isQueued) ? ` (${judged.auto_reason})` : ""}. `,
      decided.length > 0 && html("b", {}, `Now ${decided.map(told).join("; ")}`)),
    html("figure", {}, place),
    partButtons(shown, decisions, go),
    table(null, all, [
      ["", (row) => button({ "aria-current": row === recording ? "true" : null }, nameOf(row), () => go(row))],
      ["File", (row) => settings.files[row.file_id][0]], ...method.values, ...method.details,
      ["By the rules", (row) => (row.auto_reason ? html("mark", {}, automaticVerdict(row)) : automaticVerdict(row))],
      ["Decision", (row) => holding(shown, decisions, row).map(told).join("; ")],
    ]),
    table("Shutter manoeuvres (to reject one, reject its breath)", stage.plethysmography_shutters.filter(sameRecording(recording)),
      [value("Breath", "breath", 0), ...SHUTTER, text("Left out", "reason")]),
    result && table("The stage's result in this run", [result], [...method.values, GRADES, text("Remark", "reason")]),
    personTable(stage.subjects, settings.labels),
  ];
  return { content, drawFigure };
}
