// The reviewer's decisions: kept in the browser, and saved as a file for STUDY/overrides/.

const SAVED_COLUMNS = "centre subject visit file recording breath action reason reviewer decided_at sha256".split(" ");

class Decisions {
  // Each decision is stored by itself and under its file's hash. So two tabs cannot undo each
  // other's work, a newer queue finds it again, and a replaced file does not inherit it.
  constructor(study, files) {
    this.prefix = `pft ${JSON.stringify(study)} `;
    this.files = files;
    this.stored = true;
    this.reload();
  }

  reload() {
    this.made = new Map();
    this.inStorage((storage) => {
      for (const key of Object.keys(storage).filter((x) => x.startsWith(`${this.prefix}decision `))) {
        const decision = JSON.parse(storage.getItem(key));
        if (this.files[decision.file]?.[1] === decision.sha256) this.made.set(key, decision);
      }
    });
  }

  inStorage(action) {
    try {
      return action(localStorage);
    } catch {
      this.stored = false;
    }
  }

  note(name, value) {
    return this.inStorage((x) => (value === undefined ? x.getItem(this.prefix + name) : x.setItem(this.prefix + name, value)));
  }

  keyOf({ file_id: file, recording }, breath) {
    return `${this.prefix}decision ${file} ${this.files[file][1]} ${recording} ${breath ?? ""}`;
  }

  on(recording, breath) {
    return this.made.get(this.keyOf(recording, breath));
  }

  // Null takes it back.
  set(key, decision) {
    if (decision) this.made.set(key, decision);
    else this.made.delete(key);
    this.inStorage((x) => (decision ? x.setItem(key, JSON.stringify(decision)) : x.removeItem(key)));
  }

  // A decision on one breath shows that its test was seen, but settles no test that a rule excluded.
  waiting(items) {
    const seen = new Set([...this.made.values()].map((x) => `${x.file} ${x.recording}`));
    return items.map((x) => !(seen.has(`${x.file_id} ${x.recording}`) && (!x.excluded || this.on(x))));
  }

  unsaved() {
    return [...this.made.values()].filter((x) => !x.saved).length;
  }

  save(reviewer) {
    for (const [key, x] of this.made) if (!x.saved) this.set(key, { ...x, reviewer: x.reviewer || reviewer, saved: true });
    const rows = [...this.made.values()].sort((a, b) => a.decided_at.localeCompare(b.decided_at));
    const lines = [SAVED_COLUMNS.join(","), ...rows.map((row) => SAVED_COLUMNS.map((x) => csvCell(row[x])).join(","))];
    const who = reviewer.normalize("NFKD").replace(/[^A-Za-z0-9]+/g, "-").replace(/^-|-$/g, "").slice(0, 30);
    const name = `${["review", new Date().toISOString().replace(/[-:]|\.\d+/g, ""), who].filter(Boolean).join("-")}.csv`;
    download(name, "text/csv", `\ufeff${lines.join("\r\n")}\r\n`);
    return name;
  }
}

// The apostrophe keeps a spreadsheet from running the text as a formula. A run takes it off again.
function csvCell(value) {
  const words = `${value ?? ""}`.replace(/\p{Cc}/gu, " ").trim().replace(/^'*[=+\-@]/, "'$&");
  return /[^\w.:-]/.test(words) ? `"${words.replaceAll('"', '""')}"` : words;
}
