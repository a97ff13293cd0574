// The queue as a table, from which any recording can be opened.

const LISTED = 100;

// `states` has words for each item that no longer waits. The list starts on the page of `position`.
function queueList(items, states, position, settings, open) {
  const { labels } = settings;
  const rows = items.map((item, at) => ({
    at, who: `${item.centre}/${item.subject}`, visit: labels.value("visit", item.visit), stage: labels.value("stage", item.stage),
    what: item.method === "spirometry" ? `blow ${item.position}` : `${METHODS[item.method].noun}, ${settings.files[item.file_id][0]}`,
    why: item.causes.filter(Boolean).join("; "), state: states[at] ?? "waiting",
  }));
  const box = html("input", { type: "search", placeholder: "Subject, cause or state, such as waiting", "aria-label": "Filter the list" });
  const place = html("div", {});

  function showFrom(first) {
    const words = box.value.toLowerCase().split(/\s+/);
    const found = rows.filter(({ at, ...cells }) => words.every((x) => Object.values(cells).join(" ").toLowerCase().includes(x)));
    const shown = found.slice(first, first + LISTED), turn = (name, to) => button({}, name, () => showFrom(to));
    place.replaceChildren(html("div", {},
      html("p", { class: "note" }, shown.length ? `${first + 1} to ${first + shown.length} of ${found.length}. ` : "Nothing in the queue fits. ",
        first > 0 && turn("Earlier", first - LISTED), " ", first + LISTED < found.length && turn("Later", first + LISTED)),
      table(null, shown, [
        ["", (row) => button({ "aria-current": row.at === position ? "true" : null }, `${row.at + 1}`, () => open(row.at))],
        text("Subject", "who"), text("Visit", "visit"), text("Stage", "stage"), text("Recording", "what"), text("Why", "why"), text("State", "state"),
      ])));
  }

  box.oninput = () => showFrom(0);
  showFrom(position < items.length ? position - (position % LISTED) : 0);
  return html("div", { class: "queue" }, box, place);
}
