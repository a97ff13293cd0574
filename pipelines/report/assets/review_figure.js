// Keeps each kind of figure, and gives it the next recording's rows. That is quicker than a new one.

const keptFigures = new Map();

// The element to put on the page, and a function that draws into it once it is there.
function figureOf(chart, datasets, title) {
  const width = document.querySelector("main").clientWidth, kept = keptFigures.get(chart);
  // A figure that was zoomed or moved starts afresh, as does one whose drawing is still under way.
  const isUsable = kept && views.has(kept.place) && kept.width === width && !kept.isMoved && !kept.place.hasAttribute("aria-busy");
  const figure = isUsable ? kept : { place: html("div", { class: "chart", role: "img" }), width };
  const { place } = figure, names = Object.keys({ ...figure.datasets, ...datasets });
  keptFigures.set(chart, Object.assign(figure, { datasets }));
  place.setAttribute("aria-label", title);
  place.setAttribute("aria-busy", true);
  place.onwheel = place.onpointerdown = () => (figure.isMoved = true);

  async function refill() {
    const { view } = views.get(place);
    for (const name of names) view.data(name, datasets[name] ?? []);
    await view.resize().runAsync();
    place.removeAttribute("aria-busy");
  }

  return [place, isUsable ? refill : () => draw(place, chart, datasets)];
}
