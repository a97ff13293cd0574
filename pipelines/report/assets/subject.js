// One subject's page. `person` holds their rows, by table.

const verdict = (heading, column) =>
  [heading, (row) => (row[column] == null ? "" : row[column] ? "yes" : html("mark", {}, "no"))];
const flag = (heading, column) => [heading, (row) => (row[column] == null ? "" : row[column] ? "yes" : "no")];
const SOURCE = text("From", "source"), REMARK = text("Remark", "reason");
const caveat = (words) => html("p", { class: "caveat" }, words);
const part = (title, ...content) => (content.flat(Infinity).some(Boolean) ? [html("h3", {}, title), content] : null);

function figure(title, note, chart, datasets) {
  if (!datasets) return null;
  const place = html("div", { class: "chart", role: "img", "aria-label": title, "aria-busy": true });
  drawLater(place, chart, datasets);
  const save = html("button", { "data-save": title.toLowerCase().replace(/\W+/g, "-") }, "Save SVG");
  return html("figure", {}, place, html("figcaption", {}, html("b", {}, title), `. ${note} `, save));
}

function subjectPage(person, [centre], settings) {
  const files = new Map(person.files.map((row) => [row.file_id, row.label]));
  const turnovers = new Map(settings.turnovers), labels = new Labels(settings.labels);
  const context = {
    ...settings, labels, stage: labels.column("stage"),
    // Masking can leave two files with one label.
    fileOf: ({ file_id: id }) => (files.get(id) ?? "…").replace(/.*….*/, (masked) => `${masked} (${id})`),
    range: turnovers.get(centre) ?? turnovers.get(""),
  };
  markCorrected(person);
  const visits = visitsInOrder(person, settings.visits);
  return [
    personTable(person.subjects.toSorted((a, b) => visits.indexOf(a.visit) - visits.indexOf(b.visit)), labels),
    findings(person, context), corrections(person, context),
    overTime(person, visits, context), acrossCtClasses(person, visits, context),
    visits.map((label) => visitSection(person, label, context)),
    fileList(person, context),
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
    stages, challenge, timeCourse, zScores, classes, spirometry, bronchodilator, airwayResponse, washout, bodyBox,
    reportedOnly, exclusions, review,
  ].map((draw) => draw(visit, context)).filter(Boolean);
  return html("section", {}, html("h2", {}, context.labels.visit(label, "Visit")),
    parts.length ? parts : html("p", {}, "This visit has no result."));
}

function stages(visit, context) {
  const inMilligrams = visit.stages.every((row) => !row.dose_ug || row.dose_ug >= 1000);
  const dose = inMilligrams ? ["Dose, mg", (row) => (row.dose_ug == null ? "" : `${row.dose_ug / 1000}`)] : text("Dose, µg", "dose_ug");
  const given = [text("Agent", "agent"), text("Concentration, mg/mL", "concentration_mg_ml"), dose, text("Minutes", "minutes")];
  return visit.stages.some((row) => given.some(([, cell]) => cell(row))) && part("Stages", table(null, visit.stages, [context.stage, ...given]));
}

function zScores(visit, context) {
  const order = Object.keys(context.measures);
  const rows = visit.zscores.sort((a, b) => order.indexOf(a.measure) - order.indexOf(b.measure));
  const scored = rows.filter((row) => row.z != null), sideOf = (row) => context.measures[row.measure][2];
  // A measure and its equation are named once, on the first of its stages.
  const once = (column, cell) => (row) => {
    const before = rows[rows.indexOf(row) - 1];
    return before?.measure === row.measure && before[column] === row[column] ? "" : cell(row);
  };
  const isBeyond = (row) => (sideOf(row) === "low" && row.value < row.lln) || (sideOf(row) === "high" && row.uln != null && row.value > row.uln);
  const note = "Shading deepens through severity bands 1 to 4, on the side that is abnormal. " +
    "A hollow point lies beyond the axis.";
  return part("Against reference values",
    scored.length > 0 && figure("Z-scores on their bands", note, context.charts.zscores, zScoreRows(visit, scored, context)),
    table(null, rows, [
      ["", once("measure", (row) => context.measures[row.measure][1])],
      ["Equation", once("equation", (row) => (Object.hasOwn(context.equations, row.equation) ? context.equations[row.equation] : row.equation))],
      context.stage, ["Value", (row) => (isBeyond(row) ? html("mark", {}, number(row.value)) : number(row.value)), true],
      value("Predicted", "predicted"), value("LLN", "lln"), ["ULN", (row) => (sideOf(row) === "low" ? "" : number(row.uln)), true],
      value("% predicted", "percent_predicted", 0), value("z", "z", 2), value("Band", "band", 0), text("Why no z", "reason"),
    ]),
    scored.length > 0 && html("p", { class: "note" }, "LLN and ULN are the lower and upper limits of normal, at z = −1.645 and +1.645. A red value lies beyond the limit on its abnormal side."),
    scored.some((row) => row.caution) && caveat(context.caveats.volumes),
    scored.some((row) => row.equation === "gli_washout_2024") && caveat(context.caveats.washout));
}

// Occhipinti et al. (2019), Figure 1S. The boxes are of one stage, so the subject's values are too.
function acrossCtClasses(person, visits, { ct, charts, labels }) {
  const own = ct ? visits.flatMap((visit) => person.spirometry.filter((row) => row.visit === visit && row.stage === ct.stage && row[ct.index] != null)) : [];
  if (!own.length) return null;
  const [moderate, severe] = ct.limits, stage = labels.value("stage", ct.stage);
  const inWords = (row) => `${number(row[ct.index], 2)} at ${labels.visit(row.visit)}`;
  const rows = ct.boxes.flatMap(({ name, n, q1, median, q3 }) => {
    const y = `${name} (n = ${n})`;
    return [{ kind: "box", y, x: q1 ?? 0, x2: q3 ?? 0, role: "ct-class" }, ...(median == null ? [] : [{ kind: "median", y, x: median }])];
  });
  const lines = own.map((row) => ({ kind: "own", x: row[ct.index], tooltip: inWords(row), role: "own-esi" }));
  const note = `Red is this person's ${labels.heading(ct.index)} (${stage} stage): ${own.map(inWords).join(", ")}. ` +
    `A box holds the middle half of this study's people in a CT class, with their median. Emphysema is moderate from ${moderate}% ` +
    `of the lung under −950 HU, and severe from ${severe}%. A line through a box is typical of that class, but is no diagnosis.` +
    (ct.boxes.some((box) => box.median == null) ? ` A class of fewer than ${ct.fewest} people has no box.` : "");
  return html("section", {}, html("h2", {}, "ESI and emphysema on CT"),
    figure("ESI across the study's CT classes", note, charts.ct_classes, { ct_classes: [...rows, ...lines] }));
}

function spirometry(visit, context) {
  const esi = value("ESI", "esi", 2);
  const volumes = [value("FEV1, L", "fev1_l", 2), value("FVC, L", "fvc_l", 2), value("PEF, L/s", "pef_l_s", 2)];
  const note = "The best blow of a stage is bold. The dashed curve is its ESI model, and the dot its " +
    "inflection point; a hollow dot means that the limb bulges and has none.";
  const all = [...visit.spirometry, ...visit.blows];
  return part("Spirometry",
    figure("Forced blows", note, context.charts.blows, blowRows(visit, context.charts.blows)),
    table(null, visit.spirometry, [
      context.stage, ...volumes, value("FEV1/FVC", "fev1_fvc", 3), value("FEF25-75, L/s", "fef25_75_l_s", 2),
      value("FEV0.75, L", "fev075_l", 2), value("VC, L", "vc_l", 2), GRADES, esi,
      value("ESI, five points", "esi_five_point", 2), SOURCE, REMARK,
    ]),
    table("Blows", visit.blows, [
      context.stage, ["Blow", (row) => `${row.blow}${row.best ? " (best)" : row.relaxed ? " (relaxed)" : ""}`], ["File", context.fileOf], ...volumes,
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
      context.stage, text("Protocol", "protocol"), ["Tracer", (row) => row.tracer?.replace(/n2|sf6/, (x) => x.toUpperCase())], ...indices, value("LCI, adjusted", "lci_adjusted", 2), value("Tests", "n_tests", 0), SOURCE, REMARK,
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
  const note = "Each curve is a breath, with drift removed. Grey breaths are left out by design, and red ones for a fault.";
  const volume = (heading, name) => [heading, (row) =>
    (row[`${name}_derived`] ? `${number(row[`${name}_l`], 2)} (derived)` : value(heading, `${name}_l`, 2)[1](row)), true];
  return part("Body box",
    figure("Body-box loops", note, context.charts.loops, loopRows(visit, (row) => isByDesign(row, context))),
    table(null, visit.plethysmography, [
      context.stage, value("sReff, kPa·s", "sreff_kpa_s", 2), value("sGeff, 1/(kPa·s)", "sgeff_per_kpa_s", 2),
      value("sWOB, kPa·L²", "swob_kpa_l2", 2), value("VT, L", "vt_l", 2), value("FRCpleth, L", "frc_pleth_l", 2),
      volume("TLC, L", "tlc"), volume("RV, L", "rv"), value("Loops", "n_loops", 0), SOURCE, REMARK,
    ]),
    visit.plethysmography.some((row) => row.tlc_derived || row.rv_derived) &&
      html("p", { class: "note" }, "A derived TLC is FRCpleth + IC, and a derived RV is TLC − VC."),
    figure("Efforts against the shutter", "Drift is removed. The flatter the line, the more gas. Excluded manoeuvres are red.",
      context.charts.shutters, shutterRows(visit)),
    table("Shutter manoeuvres", visit.plethysmography_shutters, [
      context.stage, ["File", context.fileOf], value("Breath", "breath", 0), ...SHUTTER, verdict("Included", "included"), REMARK,
    ]),
    visit.plethysmography_tests.length > 0 && caveat(context.caveats.loops));
}
