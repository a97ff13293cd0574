// Moves through the queue, and turns keys into decisions.

const USUAL_REASONS = { accept: "accepted on review", reject: "rejected on review", confirm: "automatic verdict confirmed" };

function startReview(settings) {
  const items = settings.items.map(([place, method, centre, subject, visit, stage, file_id, recording, causes, excluded, near]) =>
    ({ place, method, centre, subject, visit, stage, file_id, recording, causes, excluded, near }));
  const decisions = new Decisions(settings.study, settings.files), undoable = [];
  const [reviewer, reason, message] = ["reviewer", "reason", "message"].map((id) => document.getElementById(id));
  const addressOf = (item) => `#${item.file_id}-${item.recording}`;
  let position = 0, shown = null, saveOnceNamed = false;

  function say(words) {
    message.hidden = !words;
    message.textContent = words ?? "";
  }

  function showProgress() {
    const left = decisions.waiting(items).filter(Boolean).length, unsaved = decisions.unsaved();
    document.getElementById("progress").textContent =
      `${shown ? `${position + 1} of ${items.length} · ` : ""}${left} waiting${unsaved ? ` · ${unsaved} unsaved` : ""}`;
    if (!decisions.stored) say("This browser keeps nothing for pages on disk. Save before you close or reload.");
  }

  function show(title, content) {
    document.title = document.querySelector("h1").textContent = title;
    document.querySelector("main").replaceChildren(html("div", {}, content));
    document.getElementById("reasons").replaceChildren(...(settings.reasons[shown?.item.method] ?? []).map(([action, words], at) =>
      html("button", { "data-key": at + 1, class: action, title: action }, html("kbd", {}, `${at + 1}`), ` ${action === "accept" ? "accept: " : ""}${words}`)));
    showProgress();
  }

  // One past the last item is the end of the queue.
  function open(at) {
    position = Math.min(Math.max(at, 0), items.length);
    const item = items[position];
    history.replaceState(null, "", item ? addressOf(item) : "#end");
    scrollTo(0, 0);
    if (!item) {
      shown = null;
      const words = items.length
        ? "S saves your decisions as a file, W goes to the first recording that still waits, and ← goes back."
        : "No recording of this choice waits for review.";
      return show(items.length ? "End of the queue" : "Nothing to review", html("p", { class: "verdict" }, words));
    }
    const stage = tablesOf(JSON.parse(document.getElementById(`stage-${item.place}`).textContent));
    const order = (row) => `${row.blow ?? settings.files[row.file_id][0]} ${row.file_id} ${row.recording}`;
    const all = stage[METHODS[item.method].recordings].sort((a, b) => order(a).localeCompare(order(b), "en", { numeric: true }));
    const ranges = new Map(settings.turnovers);
    shown = { item, stage, all, range: ranges.get(item.centre) ?? ranges.get("") };
    go(all.find(sameRecording(item)));
  }

  function go(recording, breath) {
    const { item, stage } = shown;
    Object.assign(shown, { recording, breath, breaths: breathsOf(stage[METHODS[item.method].breaths] ?? [], recording) });
    const { content, place, datasets } = recordingView(shown, settings, decisions, go);
    show(`${item.centre}/${item.subject}, visit ${item.visit}, ${item.stage}`, content);
    draw(place, settings.charts[datasets.shutters ? "shutters" : item.method], datasets);
  }

  function decide(action, listed) {
    if (!shown) return;
    const { item, recording, breath } = shown, key = decisions.keyOf(recording, breath?.breath);
    undoable.push({ key, before: decisions.made.get(key), position, recording, breath: breath?.breath });
    decisions.set(key, {
      centre: item.centre, subject: item.subject, visit: item.visit, file: recording.file_id,
      recording: recording.recording, breath: breath?.breath, action,
      reason: [listed, reason.value.trim()].filter(Boolean).join(": ") || USUAL_REASONS[action],
      reviewer: reviewer.value.trim(), decided_at: new Date().toISOString(), sha256: settings.files[recording.file_id][1],
    });
    reason.value = "";
    if (breath || !sameRecording(item)(recording)) go(recording, breath);
    else open(position + 1);
  }

  function undo() {
    const last = undoable.pop();
    if (!last) return say("There is nothing to undo. To change an earlier decision, go to it and decide again.");
    if (decisions.made.get(last.key)?.saved) say("That decision is in a saved file. If the file is used, decide again so that the new decision replaces it.");
    decisions.set(last.key, last.before);
    open(last.position);
    const recording = shown.all.find(sameRecording(last.recording));
    go(recording, breathsOf(shown.stage[METHODS[shown.item.method].breaths] ?? [], recording).find((row) => row.breath === last.breath));
  }

  function save() {
    if (!decisions.made.size) return say("There is no decision to save yet.");
    saveOnceNamed = !reviewer.value.trim();
    if (saveOnceNamed) {
      reviewer.focus();
      return say("Type your name and press Enter: each decision is kept with who made it.");
    }
    say(`Saved ${decisions.save(reviewer.value.trim())}. Put it in the study's overrides folder, or send it to the data manager. The next run applies it.`);
    showProgress();
  }

  function nextWaiting() {
    const left = decisions.waiting(items), at = left.indexOf(true, position + 1);
    open(at >= 0 ? at : left.includes(true) ? left.indexOf(true) : items.length);
  }

  // Before the first breath and after the last lies the whole test.
  function stepBreath(step) {
    const round = [undefined, ...shown.breaths];
    go(shown.recording, round.at((round.indexOf(shown.breath) + step) % round.length));
  }

  const next = () => open(position + 1), back = () => open(position - 1);
  const keys = {
    a: () => decide("accept"), r: () => decide("reject"), c: () => decide("confirm"), u: undo, s: save,
    n: next, arrowright: next, p: back, arrowleft: back, w: nextWaiting, home: () => open(0),
    arrowdown: () => stepBreath(1), arrowup: () => stepBreath(-1), t: () => reason.focus(),
    escape: () => shown && go(shown.breath ? shown.recording : shown.all.find(sameRecording(shown.item))),
    o: () => shown && go(shown.all[(shown.all.indexOf(shown.recording) + 1) % shown.all.length]),
  };

  function actionOf(key) {
    // Without breaths to choose, these arrows scroll as usual.
    if (/^arrow(up|down)$/.test(key) && !shown?.breaths.length) return null;
    const listed = /^[1-9]$/.test(key) && settings.reasons[shown?.item.method]?.[key - 1];
    const action = listed ? () => decide(...listed) : Object.hasOwn(keys, key) && keys[key];
    return action && (() => (say(null), action()));
  }

  addEventListener("keydown", (event) => {
    const key = event.key?.toLowerCase(), chord = event.ctrlKey || event.metaKey || event.altKey;
    if (event.target.matches?.("input") && !(chord && key === "s")) {
      if (key === "enter" || key === "escape") event.target.blur();
      if (key === "enter" && event.target === reviewer && saveOnceNamed) save();
      return;
    }
    const action = (!chord || key === "s") && actionOf(key);
    if (!action) return;
    event.preventDefault();
    // A key that is held down must not decide on recordings that nobody saw.
    if (!event.repeat || key.startsWith("arrow")) action();
  });
  addEventListener("click", ({ target }) => {
    const button = target.closest?.("[data-key]");
    button?.blur();
    if (button) actionOf(button.dataset.key)?.();
  });
  addEventListener("storage", () => (decisions.reload(), showProgress()));
  addEventListener("beforeunload", (event) => !decisions.stored && decisions.unsaved() && event.preventDefault());
  reviewer.value = settings.reviewer || decisions.note("reviewer") || "";
  reviewer.oninput = () => decisions.note("reviewer", reviewer.value);

  const addressed = items.findIndex((item) => addressOf(item) === location.hash);
  position = -1;
  if (addressed >= 0) open(addressed);
  else nextWaiting();
}
