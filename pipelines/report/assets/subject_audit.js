// What a subject's page says about the data themselves: findings, corrections, exclusions and decisions.

const WHO_AND_WHEN = [
  text("Reason", "reason"), text("By", "reviewer"), ["When, UTC", (row) => row.decided_at?.slice(0, 16).replace("T", " ")],
];
const JUDGED_APART = { fev1_l: "FEV1", fvc_l: "FVC" };
const counted = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
const folded = (summary, content) => content && html("details", { class: "aside" }, html("summary", {}, summary), content);

function findings(person, { labels, stage }) {
  const decided = (row) => person.decisions.find((x) => x.finding_id && x.finding_id === row.finding_id && x.status === "applied");
  const columns = [
    ["Severity", (row) => (row.severity === "error" ? html("mark", {}, "error") : row.severity)], labels.column("visit"), stage,
    // Runs of earlier releases have only the whole message, and no status.
    ["What to do", (row) => [row.place, row.detail ?? row.message].filter(Boolean).join(": ")], text("Status", "status"),
    ["Note", (row) => decided(row) && [decided(row).reason, decided(row).reviewer && `(${decided(row).reviewer})`].filter(Boolean).join(" ")],
    ["Id", (row) => row.finding_id && html("code", {}, row.finding_id)],
  ];
  const closed = person.findings.filter((row) => row.status === "closed");
  return [
    table("Findings", person.findings.filter((row) => !closed.includes(row)), columns),
    folded(counted(closed.length, "closed finding"), table(null, closed, columns)),
  ];
}

// Lets each table show the original beside a corrected value. A trial that was corrected need not be
// the one that gives the stage's value, so only a value that is the new one is marked.
function markCorrected(person) {
  const rows = ["subjects", "spirometry", "washout", "plethysmography", "gas_transfer", "slow_volumes"].flatMap((name) => person[name]);
  for (const { action, status, visit, stage, field, old, new: now } of person.decisions) {
    if (action !== "correct" || status !== "applied" || field === "visit" || field === "stage") continue;
    const isNew = (cell) => (typeof cell === "number" ? Math.abs(cell - (now ?? NaN)) <= 1e-6 * Math.abs(cell) : (cell?.toString() ?? null) === (now ?? null));
    for (const row of rows.filter((x) => (visit ?? x.visit) === x.visit && (!x.stage || (stage ?? x.stage) === x.stage) && isNew(x[field]))) {
      (row[CORRECTED] ??= new Map()).set(field, old);
    }
  }
}

function corrections(person, { labels, measures }) {
  const orAll = (name) => [labels.heading(name), (row) => labels.value(name, row[name]) || "all"];
  const inWords = (heading, column, empty) => [heading, (row) => labels.value(row.field, row[column]) || empty];
  return table("Corrections", person.decisions.filter((row) => row.action === "correct"), [
    orAll("visit"), orAll("stage"), ["What", (row) => (Object.hasOwn(measures, row.field) ? measures[row.field][1] : labels.heading(row.field))],
    inWords("Original", "old", "empty"), inWords("Corrected", "new", "removed"), ...WHO_AND_WHEN,
    ["Status", (row) => (row.status === "applied" ? "applied" : html("mark", {}, row.status))],
  ]);
}

function ruleOf(row) {
  const apart = Object.entries({ FEV1: row.fev1_override, FVC: row.fvc_override }).filter(([, action]) => action);
  const action = row.fev1_override == row.fvc_override ? row.override : apart.map((pair) => pair.reverse().join(" ")).join(", ");
  return [action ? row.auto_reason : row.reason, action && `over-reader: ${action}${row.override_reason ? ` (${row.override_reason})` : ""}`].filter(Boolean).join("; ");
}

// Runs of earlier releases have no codes, so any loop that their rules left out counts as one of these.
const isByDesign = (loop, { by_design: rules }) =>
  !loop.included && !loop.override && (loop.auto_rules?.split(" ").some((code) => rules.includes(code)) ?? true);

function exclusions(visit, context) {
  const left = (row) => !row.included || row.override;
  const listed = (rows, what) => rows.map((row) => ({ ...row, what: what(row), rule: ruleOf(row) }));
  const breath = (kind) => (row) => `${context.fileOf(row)}, ${kind} ${row.breath}`;
  // The loops of a rejected recording only repeat its rejection.
  const rejected = visit.plethysmography_tests.filter((row) => row.override === "reject");
  const loops = visit.plethysmography_breaths.filter((row) => left(row) && !rejected.some(sameRecording(row)));
  const routine = loops.filter((row) => isByDesign(row, context));
  const rows = [
    ...listed(visit.files.filter((row) => row.status !== "ok"), (row) => `${context.fileOf(row)}, ${row.status}`),
    ...listed(visit.reported, (row) => `reported ${context.measures[row.measure]?.[0] ?? row.measure} of ${number(row.value)}${row.line ? `, line ${row.line}` : ""}`),
    ...listed(visit.blows.filter((row) => !isAcceptable(row) || row.override), (row) => `${context.fileOf(row)}, blow ${row.blow}`),
    ...listed([...visit.washout_tests, ...visit.plethysmography_tests].filter(left), context.fileOf),
    ...listed(visit.washout_breaths.filter(left), breath("breath")),
    ...listed(loops.filter((row) => !routine.includes(row)), breath("loop")),
  ];
  const columns = [context.stage, text("What", "what"), text("Rule", "rule")];
  const why = routine.every((row) => row.auto_rules) ? "by design: panting, the shutter, and what follows it or a deep breath" : "by the rules";
  const aside = folded(`${counted(routine.length, "body-box loop")} left out ${why}`, table(null, listed(routine, breath("loop")), columns));
  aside?.classList.add("routine");
  return part("Exclusions and overrides", table(null, rows, columns), aside);
}

function review(visit, context) {
  return part("Over-readers' decisions", table(null, visit.decisions.filter((row) => ["accept", "reject", "confirm"].includes(row.action)), [
    context.stage, ["File", (row) => row.file_id && context.fileOf(row)], value("Recording", "recording", 0), value("Breath", "breath", 0),
    ["Decision", (row) => [row.action, JUDGED_APART[row.field]].filter(Boolean).join(" ")], ...WHO_AND_WHEN,
    ["Status", (row) => [row.status, row.disagreement && [", ", html("mark", {}, "readers disagree")]]],
  ]));
}

function fileList(person, { labels }) {
  const status = ["Status", (row) => (row.status === "rejected" ? html("mark", {}, "rejected") : row.status)];
  const files = table(null, person.files, [labels.column("visit"), text("File", "label"), text("File id", "file_id"), status, REMARK]);
  return files && html("details", {}, html("summary", {}, html("b", {}, `Files (${person.files.length})`)), files);
}
