// Finds the subject that the address names, loads their data script, and shows their page.

const SEPARATOR = "\x1f";
const TABLES = `subjects files findings spirometry blows washout washout_tests washout_breaths
  plethysmography plethysmography_tests plethysmography_breaths airway_response airway_generations
  zscores bronchodilator reported curves`.split(/\s+/);
const MOST_LISTED = 300;
const pieces = [], loading = new Map();

const pft = {
  add: (...piece) => pieces.push(piece),
  start(settings) {
    if (settings.only) return showSubject(settings.only, settings);
    document.querySelector(".actions").append(
      html("a", { href: "../report.html" }, "Cohort report"), html("a", { href: "#" }, "Find a subject"));
    addEventListener("hashchange", () => follow(settings));
    follow(settings);
  },
};

async function follow(settings) {
  const address = location.hash;
  if (address.length < 2) return showSearch(settings);
  const key = keyOf(address);
  const [script] = settings.scripts.find(([, keys]) => keys.includes(key)) ?? [];
  if (!script) return showProblem("There is no such subject in this run.");
  const loaded = await load(script);
  if (address !== location.hash) return;
  if (loaded) showSubject(key, settings);
  else showProblem("This subject's data are missing or were just renewed. Reload the page, or run pft report.");
}

function keyOf(address) {
  try {
    return address.slice(1).split("/").map(decodeURIComponent).join(SEPARATOR);
  } catch {
    return null;
  }
}

function load(src) {
  if (!loading.has(src)) {
    loading.set(src, new Promise((resolve) => {
      const script = html("script", { src });
      script.onload = () => resolve(true);
      script.onerror = () => resolve(false);
      document.head.append(script);
    }));
  }
  return loading.get(src);
}

function rowsOf(key) {
  const person = Object.fromEntries(TABLES.map((name) => [name, []]));
  for (const [name, keys, columns, packed] of pieces) {
    if (!keys.includes(key)) continue;
    const lists = Object.entries(packed).map(([column, curves]) => [column, unpacker(curves)]);
    keys.forEach((own, at) => {
      if (own !== key) return;
      person[name].push(Object.fromEntries([
        ...Object.entries(columns).map(([column, values]) => [column, values[at]]),
        ...lists.map(([column, unpack]) => [column, unpack(at)]),
      ]));
    });
  }
  return person;
}

// Curves come as 16-bit steps between each curve's extremes, all in one base64 string.
function unpacker({ low, high, count, steps }) {
  const bytes = atob(steps), starts = [0];
  for (const length of count) starts.push(starts.at(-1) + 2 * length);
  return (row) => Array.from({ length: count[row] }, (_, point) => {
    const at = starts[row] + 2 * point, step = bytes.charCodeAt(at) + 256 * bytes.charCodeAt(at + 1);
    return low[row] + ((high[row] - low[row]) * step) / 65535;
  });
}

function show(title, ...content) {
  document.title = document.querySelector("h1").textContent = title;
  document.querySelector("main").replaceChildren(html("div", {}, content));
  scrollTo(0, 0);
}

const nameOf = (key) => key.replace(SEPARATOR, "/");
const showProblem = (words) => show("Subjects", html("p", { class: "problem" }, words));
const showSubject = (key, settings) =>
  show(nameOf(key), subjectPage(rowsOf(key), key.split(SEPARATOR)[0], settings));

function showSearch({ scripts }) {
  const subjects = scripts.flatMap(([, keys]) => keys);
  const box = html("input", { type: "search", placeholder: "centre/subject", "aria-label": "Subject" });
  const count = html("p", { class: "note" }), list = html("ul", { class: "people" });
  box.oninput = () => {
    const found = subjects.filter((key) => nameOf(key).toLowerCase().includes(box.value.toLowerCase()));
    count.textContent = `${found.length} found${found.length > MOST_LISTED ? `; the first ${MOST_LISTED}:` : "."}`;
    list.replaceChildren(...found.slice(0, MOST_LISTED).map((key) => {
      const href = `#${key.split(SEPARATOR).map(encodeURIComponent).join("/")}`;
      return html("li", {}, html("a", { href }, nameOf(key)));
    }));
  };
  box.oninput();
  show("Subjects", html("h2", {}, "Find a subject"), box, count, list);
}
