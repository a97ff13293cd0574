// Has Vega draw the figures, and saves and prints them.

const FULL_WIDTH = 960;
const compiled = new WeakMap(), views = new Map(), undrawn = [];
// Vega logs only errors, as a layer without rows would be a warning.
const EMBEDDING = { actions: false, defaultStyle: false, hover: false, renderer: "svg", logLevel: 1 };

// Panels get narrower with the page, so that their text keeps its size.
function fitted(chart, width) {
  const copy = structuredClone(chart), lacking = Math.max(FULL_WIDTH - Math.max(width, 600), 0);
  for (const panel of copy.concat ?? (copy.spec ? [copy.spec] : [])) panel.width -= lacking / copy.columns;
  return copy;
}

// A chart is compiled once for each width, and can then be drawn with any datasets.
async function draw(place, chart, datasets = {}) {
  for (const [old, view] of views) {
    if (old.isConnected) continue;
    view.finalize();
    views.delete(old);
  }
  const width = place.clientWidth, known = compiled.get(chart)?.width === width;
  const patch = (spec) => {
    compiled.set(chart, { width, spec });
    return { ...spec, data: spec.data.map((x) => (x.name in datasets ? { ...x, values: datasets[x.name] } : x)) };
  };
  const [spec, mode] = known ? [compiled.get(chart).spec, "vega"] : [fitted(chart, width), "vega-lite"];
  views.set(place, await vegaEmbed(place, spec, { ...EMBEDDING, mode, patch }));
  place.removeAttribute("aria-busy");
}

// One figure at a time, so that the page answers meanwhile. Those in sight come first.
function drawLater(...job) {
  if (undrawn.push(job) === 1) setTimeout(drawNext);
}

function drawNext() {
  const inSight = undrawn.findIndex(([place]) => place.getBoundingClientRect().bottom > 0);
  const [job] = undrawn.splice(Math.max(inSight, 0), 1);
  if (undrawn.length) setTimeout(drawNext);
  if (job?.[0].isConnected) draw(...job);
}

document.addEventListener("click", ({ target }) => {
  const drawing = target.dataset?.save && target.closest("figure").querySelector("svg");
  if (drawing) download(`${target.dataset.save}.svg`, "image/svg+xml", new XMLSerializer().serializeToString(drawing));
});

addEventListener("beforeprint", () => {
  while (undrawn.length) drawNext();
});
