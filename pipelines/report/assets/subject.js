// One subject's page. `person` holds their rows, by table.

const verdict = (heading, column) =>
  [heading, (row) => (row[column] == null ? "" : row[column] ? "yes" : html("mark", {}, "no"))];
const flag = (heading, column) => [heading, (row) => (row[column] == null ? "" : row[column] ? "yes" : "no")];
// Runs of earlier releases have only the whole message.
const whatToDo = (row) => [row.place, row.detail ?? row.message].filter(Boolean).join(": ");
const STAGE = text("Stage", "stage"), SOURCE = text("From", "source"), REMARK = text("Remark", "reason");
const caveat = (words) => html("p", { class: "caveat" }, words);
const part = (title, ...content) => (content.flat(Infinity).some(Boolean) ? [html("h3", {}, title), content] : null);

function figure(title, note, chart, datasets) {
  if (!datasets) return null;
  const place = html("div", { class: "chart", role: "img", "aria-label": title, "aria-busy": true });
  drawLater(place, chart, datasets);
  const save = html("button", { "data-save": title.toLowerCase().replace(/\W+/g, "-") }, "Save SVG");
  return html("figure", {}, place, html("figcaption", {}, html("b", {}, title), `. ${note} `, save));
}

function ruleOf(row) {
  const decision = row.override && `over-reader: ${row.override}${row.override_reason ? ` (${row.override_reason})` : ""}`;
  return [row.reason, decision].filter(Boolean).join("; ");
}

function subjectPage(person, [centre, subject], settings) {
  const labels = new Map(person.files.map((row) => [row.file_id, row.label]));
  const turnovers = new Map(settings.turnovers);
  const context = {
    ...settings,
    // Masking can leave two files with one label.
    fileOf: ({ file_id: id }) => (labels.get(id) ?? "…").replace(/.*….*/, (masked) => `${masked} (${id})`),
    range: turnovers.get(centre) ?? turnovers.get(""),
  };
  const visits = visitsInOrder(person, settings.visits);
  const severity = ["Severity", (row) => (row.severity === "error" ? html("mark", {}, "error") : row.severity)];
  const status = ["Status", (row) => (row.status === "rejected" ? html("mark", {}, "rejected") : row.status)];
  const files = table(null, person.files, [
    text("Visit", "visit"), text("File", "label"), text("File id", "file_id"), status, REMARK,
  ]);
  return [
    demographics(person.subjects),
    table("Findings", person.findings, [severity, text("Visit", "visit"), STAGE, ["What to do", whatToDo]]),
    overTime(person, visits, context),
    visits.map((label) => visitSection(person, label, context)),
    files && html("details", {}, html("summary", {}, html("b", {}, `Files (${person.files.length})`)), files),
  ];
}

function visitSection(person, label, context) {
  // Runs of earlier releases have no table of stages, and only these two.
  const listed = person.stages.filter((row) => row.visit === label).sort((a, b) => a.position - b.position);
  const order = listed.length ? listed.map((row) => row.stage) : ["pre", "post"];
  const inTime = (a, b) => order.indexOf(a.stage) - order.indexOf(b.stage) || (a.blow ?? 0) - (b.blow ?? 0);
  const visit = Object.fromEntries(Object.entries(person).map(([name, rows]) =>
    [name, rows.filter((row) => row.visit === label).sort(inTime)]));
  visit.order = order;
  const parts = [
    stages, zScores, challenge, timeCourse, classes, spirometry, bronchodilator, airwayResponse, washout, bodyBox,
    reportedOnly, exclusions, review,
  ].map((draw) => draw(visit, context)).filter(Boolean);
  return html("section", {}, html("h2", {}, `Visit ${label}`),
    parts.length ? parts : html("p", {}, "This visit has no result."));
}

function stages(visit) {
  const given = [text("Agent", "agent"), text("Concentration, mg/mL", "concentration_mg_ml"), text("Dose, µg", "dose_ug"), text("Minutes", "minutes")];
  return visit.stages.some((row) => given.some(([, cell]) => cell(row))) && part("Stages", table(null, visit.stages, [STAGE, ...given]));
}

function zScores(visit, context) {
  const order = Object.keys(context.measures);
  const rows = visit.zscores.sort((a, b) => order.indexOf(a.measure) - order.indexOf(b.measure));
  const scored = rows.filter((row) => row.z != null);
  // Two stages stand side by side. More get a row each.
  const paired = visit.order.every((stage) => STAGE_COLOURS.has(stage));
  const measures = paired
    ? order.map((name) => rows.filter((row) => row.measure === name)).filter((own) => own.length) : rows.map((row) => [row]);
  const ofStage = (stage, heading) => {
    const cell = (column, decimals) => (own) => number(own.find((row) => row.stage === (stage ?? row.stage))?.[column], decimals);
    return [
      [heading, cell("value"), true], ["Predicted", cell("predicted"), true],
      ["z", cell("z", 2), true], ["Band", cell("band", 0), true],
    ];
  };
  const note = "Shading deepens through severity bands 1 to 4, on the side that is abnormal. " +
    "A hollow point lies beyond the axis.";
  return part("Z-scores",
    scored.length > 0 && figure("Z-scores on their bands", note, context.charts.zscores, zScoreRows(visit, scored, context)),
    table(null, measures, [
      ["", ([row]) => context.measures[row.measure][1]],
      ["Equation", ([row]) => (Object.hasOwn(context.equations, row.equation) ? context.equations[row.equation] : row.equation)],
      ...(paired ? [...ofStage("pre", "Pre"), ...ofStage("post", "Post")] : [["Stage", ([row]) => row.stage], ...ofStage(null, "Value")]),
      ["Why no z", (own) => [...new Set(own.map((row) => row.reason).filter(Boolean))].join("; ")],
    ]),
    scored.some((row) => row.caution) && caveat(context.caveats.volumes),
    scored.some((row) => row.equation === "gli_washout_2024") && caveat(context.caveats.washout));
}

function spirometry(visit, context) {
  const esi = value("ESI", "esi", 2);
  const volumes = [value("FEV1, L", "fev1_l", 2), value("FVC, L", "fvc_l", 2), value("PEF, L/s", "pef_l_s", 2)];
  const note = "The best blow of a stage is bold. The dashed curve is its ESI model, and the dot its " +
    "inflection point; a hollow dot means that the limb bulges and has none.";
  const all = [...visit.spirometry, ...visit.blows];
  return part("Spirometry",
    figure("Forced blows", note, context.charts.blows, blowRows(visit)),
    table(null, visit.spirometry, [
      STAGE, ...volumes, value("FEV1/FVC", "fev1_fvc", 3), value("FEF25-75, L/s", "fef25_75_l_s", 2),
      value("FEV0.75, L", "fev075_l", 2), value("VC, L", "vc_l", 2), GRADES, esi,
      value("ESI, five points", "esi_five_point", 2), SOURCE, REMARK,
    ]),
    table("Blows", visit.blows, [
      STAGE, ["Blow", (row) => `${row.blow}${row.best ? " (best)" : row.relaxed ? " (relaxed)" : ""}`], ["File", context.fileOf], ...volumes,
      value("BEV, L", "bev_l", 3), value("FET, s", "fet_s", 1), esi,
      verdict("FEV1 accepted", "fev1_acceptable"), verdict("FVC accepted", "fvc_acceptable"),
      text("Why no ESI", "esi_reason"),
    ]),
    all.some((row) => (row.esi ?? row.esi_five_point) != null) && caveat(context.caveats.esi));
}

function bronchodilator(visit, context) {
  const order = Object.keys(context.measures);
  const rows = visit.bronchodilator.sort((a, b) => order.indexOf(a.measure) - order.indexOf(b.measure));
  return part("Bronchodilator response", table(null, rows, [
    ["", (row) => context.measures[row.measure][1]], value("Pre", "pre", 2), value("Post", "post", 2),
    value("Change", "change", 3), value("In %", "change_pct", 1), value("In z", "change_z", 2),
    flag("Responder, 2005", "responder_2005"), flag("Responder, 2022", "responder_2022"), flag("By own limit", "responder"),
    text("Why no z or verdict", "reason"),
  ]));
}

function airwayResponse(visit, context) {
  const [response] = visit.airway_response;
  if (!response || response.status === "missing_stage") return null;
  const interval = (heading, name, decimals) => [heading, (row) => row[name] == null ? "" :
    `${number(row[name], decimals)} (${number(row[`${name}_low`], decimals)} to ${number(row[`${name}_high`], decimals)})`, true];
  const note = "Dashed curves are the model's fits." + (visit.airway_generations.length
    ? " Changes are from the first of these stages to the second, with 95% intervals. Hollow points lie nearer the mouth than any " +
      "flow-limiting site and are not reliable." : "");
  return part("Airway response",
    figure("Airway response", note, context.charts[visit.airway_generations.length ? "airway" : "airway_fit"], airwayRows(visit)),
    table(null, [response], [
      ["Status", (row) => row.status.replaceAll("_", " ")], text("Direction", "direction"),
      interval("Total δR, % (95% CI)", "delta_r_total_pct", 0), value("Change in VC, L", "delta_vc_l", 2),
      interval("Size, ps", "ps", 2), interval("Site, pg", "pg", 1), interval("Width, pw", "pw", 1),
      ["Fit error, % of PEF", (row) => [row.fit_error_pre, row.fit_error_post].map((x) => number(x && 100 * x, 1)).join(" / ").replace("– / –", ""), true],
      REMARK,
    ]),
    response.caution ? caveat(response.caution) : null,
    caveat(context.caveats.airway));
}

function washout(visit, context) {
  const indices = [
    value("FRC, L", "frc_l", 2), value("LCI", "lci", 2), value("Scond, 1/L", "scond_per_l", 3), value("Sacin, 1/L", "sacin_per_l", 3),
  ];
  const ordered = visit.washout_tests.sort((a, b) =>
    context.fileOf(a).localeCompare(context.fileOf(b), "en", { numeric: true }) || a.recording - b.recording);
  const byStage = visit.order.map((stage) => [stage, ordered.filter((row) => row.stage === stage)]);
  const note = "Filled points gave Scond or Sacin, hollow ones lie outside their range, and red crosses " +
    "were excluded. The slope of the line is Scond. Later turnovers are not shown.";
  return part("Washout",
    table(null, visit.washout, [
      STAGE, text("Protocol", "protocol"), ["Tracer", (row) => row.tracer?.replace(/n2|sf6/, (x) => x.toUpperCase())], ...indices, value("LCI, adjusted", "lci_adjusted", 2), value("Tests", "n_tests", 0), SOURCE, REMARK,
    ]),
    visit.washout.filter((row) => row.frc_basis === "last_breath").map((row) => caveat(
      `A ${row.stage} test stopped before the end point, so its last breath gave its FRC for Scond and Sacin. ` +
      `The mean FRC used is ${number(row.frc_used_l, 2)} L.`)),
    byStage.map(([stage, tests]) => [
      figure(`Sn against turnover, ${stage}`, note, context.charts.slopes,
        slopeRows(visit, visit.washout.find((row) => row.stage === stage), tests, context.range)),
      table(`Tests, ${stage}`, tests, [
        ["Test", (row) => `${tests.indexOf(row) + 1}`], ["File", context.fileOf], ...indices,
        value("Breaths", "n_breaths", 0), text("Sensor cross-talk", "crosstalk"), verdict("Included", "included"),
      ]),
      tests.map((test, at) => washoutTest(visit, test, `Test ${at + 1}, ${stage}`, testColour(at), context.charts)),
    ]));
}

function washoutTest(visit, test, title, colour, charts) {
  const breaths = breathsOf(visit.washout_breaths, test), traces = washoutRows(visit, test, breaths, colour);
  const marks = "Dashed lines mark 1/40 of the starting concentration and the breath that gives LCI. " +
    "Breaths whose Sn is excluded are red.";
  const each = "Each breath's tracer against expired volume, on its own scale, with its number, its Sn " +
    "in 1/L, and its phase III window and line.";
  return traces && [
    figure(test.included ? title : `${title} (excluded)`, marks, charts.washout, { ...traces, clearance: clearanceRows(test, breaths, colour) }),
    figure(`${title}, breath by breath`, each, charts.breaths, {
      breaths: breaths.flatMap((row) => inFacet(`${row.breath}: ${number(row.sn_per_l, 3)}`, row.breath, expirogramRows(visit, row, colour))),
    }),
  ];
}

function bodyBox(visit, context) {
  return part("Body box",
    figure("Body-box loops", "Each curve is a breath, with drift removed. Excluded breaths are red.", context.charts.loops, loopRows(visit)),
    table(null, visit.plethysmography, [
      STAGE, value("sReff, kPa·s", "sreff_kpa_s", 2), value("sGeff, 1/(kPa·s)", "sgeff_per_kpa_s", 2),
      value("sWOB, kPa·L²", "swob_kpa_l2", 2), value("VT, L", "vt_l", 2), value("FRCpleth, L", "frc_pleth_l", 2),
      value("TLC, L", "tlc_l", 2), value("RV, L", "rv_l", 2), value("Loops", "n_loops", 0), SOURCE, REMARK,
    ]),
    figure("Efforts against the shutter", "Drift is removed. The flatter the line, the more gas. Excluded manoeuvres are red.",
      context.charts.shutters, shutterRows(visit)),
    table("Shutter manoeuvres", visit.plethysmography_shutters, [
      STAGE, ["File", context.fileOf], value("Breath", "breath", 0), ...SHUTTER, verdict("Included", "included"), REMARK,
    ]),
    visit.plethysmography_tests.length > 0 && caveat(context.caveats.loops));
}

function exclusions(visit, context) {
  const left = (row) => !row.included || row.override;
  const listed = (rows, what) => rows.map((row) => ({ ...row, what: what(row), rule: ruleOf(row) }));
  const breath = (kind) => (row) => `${context.fileOf(row)}, ${kind} ${row.breath}`;
  const rows = [
    ...listed(visit.files.filter((row) => row.status !== "ok"), (row) => `${context.fileOf(row)}, ${row.status}`),
    ...listed(visit.blows.filter((row) => !isAcceptable(row) || row.override), (row) => `${context.fileOf(row)}, blow ${row.blow}`),
    ...listed([...visit.washout_tests, ...visit.plethysmography_tests].filter(left), context.fileOf),
    ...listed(visit.washout_breaths.filter(left), breath("breath")),
    ...listed(visit.plethysmography_breaths.filter(left), breath("loop")),
    ...listed(visit.reported, (row) => `reported ${row.measure} of ${number(row.value)}${row.line ? `, line ${row.line}` : ""}`),
  ];
  return part("Exclusions and overrides", table(null, rows, [STAGE, text("What", "what"), text("Rule", "rule")]));
}

function review(visit, context) {
  return part("Over-readers' decisions", table(null, visit.decisions, [
    STAGE, ["File", (row) => row.file_id && context.fileOf(row)], value("Recording", "recording", 0), value("Breath", "breath", 0),
    text("Decision", "action"), text("Reason", "reason"), text("By", "reviewer"),
    ["When, UTC", (row) => row.decided_at?.slice(0, 16).replace("T", " ")], text("Status", "status"),
  ]));
}
