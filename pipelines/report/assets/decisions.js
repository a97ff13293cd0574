// A reader's decisions: kept in the browser, and saved as a file for STUDY/overrides/.
// A `part` is { breath }, { field }, or {} for a whole recording.

const SAVED_COLUMNS = "centre subject visit file recording breath action reason reviewer decided_at sha256 signal_id field".split(" ");
const FIELDS = { fev1_l: "FEV1", fvc_l: "FVC" };
const plainName = (name) => (name ?? "").trim().replace(/\s+/g, " ").toLowerCase();

class Decisions {
  // Each decision is stored by itself, so two tabs cannot undo each other's work. It is found by its
  // recording's samples, so a newer queue finds it again, and a replaced recording does not inherit it.
  // Readers may share a browser, so only those of `reader` are read. Until that has a name, the
  // decisions belong to the `sitting`, which lasts as long as the tab shows this page.
  constructor({ study, files }, reader, sitting) {
    Object.assign(this, { prefix: `pft ${JSON.stringify(study)} decision `, files, reader, sitting, stored: true, all: new Map() });
    this.signals = new Set(Object.values(files).flatMap(([, , signals]) => Object.values(signals)));
    this.reload();
  }

  reload() {
    this.inStorage((storage) => {
      const keys = Object.keys(storage).filter((key) => key.startsWith(this.prefix));
      this.all = new Map(keys.map((key) => [key, JSON.parse(storage.getItem(key))]));
    });
    const isOwn = (x) => (x.reviewer ? plainName(x.reviewer) === plainName(this.reader) : x.sitting === this.sitting);
    this.made = new Map(this.onThisPage().filter(([, x]) => isOwn(x)).map(([key, x]) => [this.thingOf(x), { ...x, key }]));
  }

  inStorage(action) {
    try {
      action(localStorage);
    } catch {
      this.stored = false;
    }
  }

  // The oldest first, with the keys under which they are stored.
  onThisPage() {
    return [...this.all].filter(([, x]) => this.recordingOf(x)).sort(([, a], [, b]) => a.decided_at.localeCompare(b.decided_at));
  }

  // Runs and pages of earlier releases know a recording only by its file's hash.
  recordingOf({ signal_id: signal, file, sha256, recording }) {
    if (signal && this.signals.has(signal)) return signal;
    const [, hash, signals] = this.files[file] ?? [];
    return hash === sha256 && recording in signals && (signals[recording] ?? `${file} ${recording}`);
  }

  thingOf(x) {
    return JSON.stringify([this.recordingOf(x), x.breath ?? null, x.field ?? null]);
  }

  // The cells of a saved row that say what it is about.
  about({ centre, subject, visit }, { file_id: file, recording }, part = {}) {
    const [, sha256, signals] = this.files[file];
    return { centre, subject, visit, file, recording, sha256, signal_id: signals[recording], breath: part.breath, field: part.field };
  }

  on(about) {
    return this.made.get(this.thingOf(about));
  }

  // Returns the changes that take it back. A blow has one decision, or one for each of FEV1 and FVC.
  decide(about, verdict) {
    const whole = { ...about, field: undefined }, fields = Object.keys(FIELDS).map((field) => ({ ...about, field }));
    const changes = [[about, { ...about, ...verdict, reviewer: this.reader, sitting: this.sitting, decided_at: new Date().toISOString() }]];
    if (!about.field && !about.breath) changes.push(...fields.map((x) => [x, null]));
    if (about.field && this.on(whole)) {
      const other = fields.find((x) => x.field !== about.field);
      changes.push([whole, null], [other, { ...this.on(whole), field: other.field }]);
    }
    return this.apply(changes);
  }

  apply(changes) {
    const before = changes.map(([about]) => [about, this.on(about) ?? null]);
    for (const [about, decision] of changes) {
      const thing = this.thingOf(about), key = `${this.prefix}${JSON.stringify(plainName(decision?.reviewer) || this.sitting)} ${thing}`;
      if (this.made.has(thing)) this.store(this.made.get(thing).key, null);
      this.made.delete(thing);
      if (!decision) continue;
      this.store(key, { ...decision, key: undefined });
      this.made.set(thing, { ...decision, key });
    }
    return before;
  }

  store(key, decision) {
    if (decision) this.all.set(key, decision);
    else this.all.delete(key);
    this.inStorage((x) => (decision ? x.setItem(key, JSON.stringify(decision)) : x.removeItem(key)));
  }

  // What this sitting decided without a name is that reader's.
  readAs(reader) {
    const unnamed = [...this.made.values()].filter((x) => !x.reviewer);
    this.reader = reader;
    this.apply(unnamed.map((x) => [x, { ...x, reviewer: reader }]));
    this.reload();
  }

  // Decisions without a name, from a tab that has been closed.
  leftBehind() {
    return this.onThisPage().filter(([, x]) => !x.reviewer && x.sitting !== this.sitting);
  }

  takeOver() {
    for (const [key, x] of this.leftBehind()) {
      this.store(key, null);
      if (!this.on(x)) this.apply([[x, { ...x, reviewer: this.reader, sitting: this.sitting }]]);
    }
  }

  // For each item, the decisions on it that were made after `since`.
  onEach(items, since = "") {
    const whole = (x) => this.thingOf({ ...x, breath: null, field: null }), found = new Map();
    for (const x of this.made.values()) {
      if (!x.saved || x.decided_at > since) found.set(whole(x), [...(found.get(whole(x)) ?? []), x]);
    }
    return items.map((item) => found.get(item.thing ??= whole(this.about(item, item))) ?? []);
  }

  unsaved() {
    return [...this.made.values()].filter((x) => !x.saved).length;
  }

  save() {
    this.apply([...this.made.values()].filter((x) => !x.saved).map((x) => [x, { ...x, saved: true }]));
    const rows = [...this.made.values()].sort((a, b) => a.decided_at.localeCompare(b.decided_at));
    const lines = [SAVED_COLUMNS.join(","), ...rows.map((row) => SAVED_COLUMNS.map((x) => csvCell(row[x])).join(","))];
    const who = this.reader.normalize("NFKD").replace(/[^A-Za-z0-9]+/g, "-").replace(/^-|-$/g, "").slice(0, 30);
    const name = `${["review", new Date().toISOString().replace(/[-:]|\.\d+/g, ""), who].filter(Boolean).join("-")}.csv`;
    download(name, "text/csv", `\ufeff${lines.join("\r\n")}\r\n`);
    return name;
  }
}

// A decision on a part shows that the recording was seen, but is enough only if it leaves nothing
// undecided that a rule excluded, or on which the readers disagree.
function isSettled(item, decisions) {
  const parts = decisions.map((x) => (x.breath ? `breath ${x.breath}` : x.field ?? "whole"));
  const covers = (needed) => parts.includes(needed) || (parts.includes("whole") && !needed.startsWith("breath"));
  return item.reviewed || (parts.length > 0 && item.needed.every(covers));
}

// The apostrophe keeps a spreadsheet from running the text as a formula. A run takes it off again.
function csvCell(value) {
  const words = `${value ?? ""}`.replace(/\p{Cc}/gu, " ").trim().replace(/^'*[=+\-@]/, "'$&");
  return /[^\w.:-]/.test(words) ? `"${words.replaceAll('"', '""')}"` : words;
}
