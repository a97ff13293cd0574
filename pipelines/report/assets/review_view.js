// What the review shows of one recording. `go` moves to another recording or breath of its stage.

const METHODS = {
  spirometry: {
    recordings: "blows", figure: blowFigure,
    values: [value("FEV1, L", "fev1_l", 2), value("FVC, L", "fvc_l", 2), value("PEF, L/s", "pef_l_s", 2), value("VC, L", "vc_l", 2)],
    details: [value("BEV, L", "bev_l", 3), value("FET, s", "fet_s", 1), value("Last second, L", "last_second_l", 3)],
  },
  washout: {
    recordings: "washout_tests", breaths: "washout_breaths", figure: washoutFigure,
    values: [value("FRC, L", "frc_l", 2), value("LCI", "lci", 2), value("Scond, 1/L", "scond_per_l", 3), value("Sacin, 1/L", "sacin_per_l", 3)],
    details: [value("Breaths", "n_breaths", 0)],
  },
  plethysmography: {
    recordings: "plethysmography_tests", breaths: "plethysmography_breaths", figure: loopFigure,
    values: [value("sReff, kPa·s", "sreff_kpa_s", 2), value("FRCpleth, L", "frc_pleth_l", 2)], details: [value("Loops", "n_loops", 0)],
  },
};
const DONE = { accept: "accepted", reject: "rejected", confirm: "confirmed" };

function automaticVerdict(row) {
  if ("auto_included" in row) return row.auto_included ? "included" : "excluded";
  const failed = ["FEV1", "FVC"].filter((name) => !row[`auto_${name.toLowerCase()}_acceptable`]);
  return failed.length ? `${failed.join(" and ")} not acceptable` : "acceptable";
}

function notesOf(item, stage, recording, rules) {
  const names = rules[METHODS[item.method].recordings], findings = findingsOf(stage, recording);
  const note = (code, colour, before = "") =>
    ({ code, colour, words: before + ruleName(names, code), finding: findings.find((row) => row.code === code) });
  const fired = codesOf(recording.auto_rules), isQueued = sameRecording(item)(recording);
  const doubts = findings.map((row) => row.code)
    .filter((code) => !fired.includes(code) && (item.method === "spirometry" ? isQueued && !fired.length && code in BLOW_SPANS : PLACED.includes(code)));
  return [
    ...fired.map((code) => note(code, ALERT)), ...doubts.map((code) => note(code, NEAR)),
    ...codesOf(isQueued ? item.near : null).map((code) => note(code, NEAR, "near the limit: ")),
  ];
}

const codesOf = (spaced) => (spaced ? spaced.split(" ") : []);
const ruleName = (names, code) => names?.[code] ?? code.replaceAll("_", " ");
const findingsOf = (stage, recording) => stage.findings.filter((row) => (row.file_id ?? recording.file_id) === recording.file_id);

function recordingView(shown, settings, decisions, go) {
  const { item, stage, recording, breaths, breath } = shown, method = METHODS[item.method];
  const all = stage[method.recordings], current = (is) => (is ? "true" : null);
  const nameOf = (row) => (method.breaths ? `Test ${all.indexOf(row) + 1}` : `Blow ${row.blow}`);
  const button = (attributes, words, ...to) => Object.assign(html("button", attributes, words), { onclick: () => go(...to) });
  const earlier = (row, number) => stage.decisions.filter(sameRecording(row))
    .find((x) => x.status === "applied" && x.breath == number) ?? overrideOf(number ? breaths.find((x) => x.breath === number) : row);
  const decided = (row, number) => decisions.on(row, number) ?? earlier(row, number);
  const told = (x) => x && `${DONE[x.action]}${x.reviewer ? ` by ${x.reviewer}` : ""}: ${x.reason}`;

  const judged = breath ?? recording, decision = decided(recording, breath?.breath);
  const causes = sameRecording(item)(recording) ? item.causes.map((words, at) => words && [settings.causes[at], words]) : [["Not the queued recording", "Esc goes back to it"]];
  const place = html("div", { class: "chart", role: "img", "aria-label": nameOf(recording), "aria-busy": true });
  const [person] = stage.subjects, [result] = stage[item.method];
  const content = [
    html("ul", { class: "causes" }, [...causes, ...findingsOf(stage, recording).map((row) => ["Finding", row.detail])]
      .filter(Boolean).map(([kind, words]) => html("li", {}, html("b", {}, `${kind}: `), words))),
    html("p", { class: `verdict ${decision?.action ?? ""}` },
      html("b", {}, `${nameOf(recording)}${breath ? `, breath ${breath.breath}` : ""}. `),
      `By the rules: ${automaticVerdict(judged)}${judged.auto_reason && (breath || !sameRecording(item)(recording)) ? ` (${judged.auto_reason})` : ""}. `,
      decision && html("b", {}, `Now ${told(decision)}`)),
    html("figure", {}, place),
    breaths.length > 0 && html("div", { class: "breaths" },
      button({ "aria-current": current(!breath) }, "Whole test", recording),
      breaths.map((row) => {
        const own = decisions.on(recording, row.breath);
        const out = { accept: false, reject: true, confirm: !row.auto_included }[own?.action] ?? !row.included;
        const style = `${out ? "out" : ""} ${decided(recording, row.breath) ? "decided" : ""}`;
        return button({ class: style, title: row.reason, "aria-current": current(row === breath) }, `${row.breath}`, recording, row);
      })),
    html("p", { class: "note hint" }, breaths.length > 0 && "↑ and ↓ choose a breath, and Esc the whole test. ",
      "O shows the stage's next recording. The wheel zooms, dragging pans, and a double click resets."),
    table(null, all, [
      ["", (row) => button({ "aria-current": current(row === recording) }, nameOf(row), row)],
      ["File", (row) => settings.files[row.file_id][0]], ...method.values, ...method.details,
      ["By the rules", (row) => (row.auto_reason ? html("mark", {}, automaticVerdict(row)) : automaticVerdict(row))],
      ["Decision", (row) => told(decided(row))],
    ]),
    table("Shutter manoeuvres (to reject one, reject its breath)", stage.plethysmography_shutters.filter(sameRecording(recording)),
      [value("Breath", "breath", 0), ...SHUTTER, text("Left out", "reason")]),
    result && table("The stage's result in this run", [result], [...method.values, GRADES, text("Remark", "reason")]),
    person && demographics([person]),
  ];
  const breathRule = codesOf(breath?.auto_rules).map((code) => ruleName(settings.rules[method.breaths], code)).join("; ");
  return { content, place, datasets: method.figure({ ...shown, breathRule, notes: notesOf(item, stage, recording, settings.rules) }) };
}

// Runs of earlier releases have no table of decisions.
const overrideOf = (row) => (row?.override ? { action: row.override, reason: row.override_reason } : undefined);
