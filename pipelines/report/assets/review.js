// Moves through the queue, and turns keys into decisions.

const USUAL_REASONS = { accept: "accepted on review", reject: "rejected on review", confirm: "automatic verdict confirmed" };

function startReview(settings) {
  const items = settings.items.map(([place, method, centre, subject, visit, stage, file_id, recording, causes, needed, near, reviewed, position]) =>
    ({ place, method, centre, subject, visit, stage, file_id, recording, causes, needed, near, reviewed, position }));
  const labels = (settings.labels = new Labels(settings.labels));
  // The tab's history outlasts a reload, but tells nothing to the next reader who opens the page.
  const [isNewTab, isReloaded] = [!history.state, history.state?.page === settings.page];
  const sitting = isReloaded ? history.state : { page: settings.page, reader: settings.reviewer, id: `${Math.random()}` };
  const decisions = new Decisions(settings, sitting.reader, sitting.id), undoable = [];
  const [reviewer, reason, message] = ["reviewer", "reason", "message"].map((id) => document.getElementById(id));
  const addressOf = (item) => `#${item.file_id}-${item.recording}`;
  let position = 0, shown = null, isListing = false, saveOnceNamed = false;

  function say(...words) {
    message.hidden = !words.length;
    message.replaceChildren(...words);
  }

  // For each item: its decisions on this page, or null while it waits.
  const settled = () => decisions.onEach(items, settings.adjudicating_since ?? "").map((own, at) => (isSettled(items[at], own) ? own : null));

  function showProgress() {
    const left = settled().filter((own) => !own).length, unsaved = decisions.unsaved();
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
    isListing = false;
    const item = items[position];
    history.replaceState(sitting, "", item ? addressOf(item) : "#end");
    scrollTo(0, 0);
    if (!item) {
      shown = null;
      const words = items.length
        ? "S saves your decisions as a file, W goes to the first recording that still waits, L lists the queue, and ← goes back."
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

  function go(recording, part = {}) {
    const { item, stage } = shown, breaths = breathsOf(stage[METHODS[item.method].breaths] ?? [], recording);
    Object.assign(shown, { recording, part, breaths, breath: breaths.find((row) => row.breath === part.breath) });
    const { content, drawFigure } = recordingView(shown, settings, decisions, go);
    show(`${item.centre}/${item.subject}, ${labels.visit(item.visit)}, ${labels.value("stage", item.stage)}`, content);
    drawFigure();
  }

  function list() {
    [shown, isListing] = [null, true];
    const inWords = (x) => [partName(x), DONE[x.action]].filter(Boolean).join(" ");
    const states = settled().map((own) => own && (own.map(inWords).sort().join(", ") || "reviewed"));
    show("The queue", queueList(items, states, position, settings, open));
    document.querySelector(".queue [aria-current]")?.scrollIntoView({ block: "nearest" });
  }

  function decide(action, listed) {
    if (!shown) return;
    const { item, recording, part } = shown, words = [listed, reason.value.trim()].filter(Boolean).join(": ");
    const before = decisions.decide(decisions.about(item, recording, part), { action, reason: words || USUAL_REASONS[action] });
    undoable.push({ before, position, recording, part });
    reason.value = "";
    const isOpen = (each) => !decisions.on(decisions.about(item, recording, each));
    const otherField = part.field && partsOf(item.method).find(isOpen);
    if (otherField) go(recording, otherField);
    else if (part.breath || !sameRecording(item)(recording)) go(recording, part);
    else open(position + 1);
  }

  function undo() {
    const last = undoable.pop();
    if (!last) return say("There is nothing to undo. To change an earlier decision, go to it and decide again.");
    if (decisions.apply(last.before).some(([, x]) => x?.saved)) {
      say("That decision is in a saved file. If the file is used, decide again so that the new decision replaces it.");
    }
    open(last.position);
    go(shown.all.find(sameRecording(last.recording)), last.part);
  }

  function save() {
    rename();
    if (!decisions.made.size) return say("There is no decision to save yet.");
    saveOnceNamed = !decisions.reader;
    if (saveOnceNamed) {
      reviewer.focus();
      return say("Type your name and press Enter: each decision is kept with who made it.");
    }
    say(`Saved ${decisions.save()}. Put it in the study's overrides folder, or send it to the data manager. The next run applies it.`);
    showProgress();
  }

  function rename() {
    const before = sitting.reader, name = reviewer.value.trim();
    if (name === before) return;
    decisions.readAs((sitting.reader = name));
    if (before) undoable.length = 0;
    say(...(before ? [`The decisions of ${before} are now hidden. They come back under that name.`] : []));
    history.replaceState(sitting, "");
    // A reader who comes back goes on where they stopped, and another one starts afresh.
    if (before || (!undoable.length && settled()[position])) firstWaiting();
    else if (shown) go(shown.recording, shown.part);
    else showProgress();
  }

  function firstWaiting() {
    position = -1;
    nextWaiting();
  }

  function nextWaiting() {
    const done = settled(), at = done.indexOf(null, position + 1);
    open(at >= 0 ? at : done.includes(null) ? done.indexOf(null) : items.length);
  }

  // Before the first part and after the last lies the whole recording.
  function stepPart(step) {
    const round = [{}, ...partsOf(shown.item.method, shown.breaths)];
    go(shown.recording, round.at((round.findIndex(samePart(shown.part)) + step) % round.length));
  }

  function escape() {
    if (isListing) open(position);
    else if (shown) go(partName(shown.part) ? shown.recording : shown.all.find(sameRecording(shown.item)));
  }

  const next = () => open(position + 1), back = () => open(position - 1);
  const keys = {
    a: () => decide("accept"), r: () => decide("reject"), c: () => decide("confirm"), u: undo, s: save,
    n: next, arrowright: next, p: back, arrowleft: back, w: nextWaiting, home: () => open(0),
    arrowdown: () => stepPart(1), arrowup: () => stepPart(-1), t: () => reason.focus(), escape,
    l: () => (isListing ? open(position) : list()),
    o: () => shown && go(shown.all[(shown.all.indexOf(shown.recording) + 1) % shown.all.length]),
  };

  function actionOf(key) {
    // In the list, these arrows scroll as usual.
    if (/^arrow(up|down)$/.test(key) && !shown) return null;
    const listed = /^[1-9]$/.test(key) && settings.reasons[shown?.item.method]?.[key - 1];
    const action = listed ? () => decide(...listed) : Object.hasOwn(keys, key) && keys[key];
    return action && (() => (say(), action()));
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
  reviewer.value = sitting.reader;
  reviewer.onchange = rename;

  // An address that is left in the tab from an earlier page would tell how far its reader had come.
  const addressed = isNewTab || isReloaded ? items.findIndex((item) => addressOf(item) === location.hash) : -1;
  if (addressed >= 0) open(addressed);
  else firstWaiting();
  if (decisions.leftBehind().length) {
    const takeOver = () => (decisions.takeOver(), say(), firstWaiting());
    say("This browser holds decisions that were made without a name. ", button({}, "They are mine", takeOver));
  } else if (items.length && !sitting.reader && !decisions.made.size) {
    say("Click “Your name” and enter it first, as letters typed elsewhere decide. The page then shows what you have already decided in this browser.");
  }
}
