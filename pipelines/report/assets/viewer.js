// Finds the subject that the address names, loads their data script, and shows their page.

const SEPARATOR = "\x1f";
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

const rowsOf = (key) => tablesOf(pieces.filter(([, keys]) => keys.includes(key)), key);

function show(title, ...content) {
  document.title = document.querySelector("h1").textContent = title;
  document.querySelector("main").replaceChildren(html("div", {}, content));
  scrollTo(0, 0);
}

const nameOf = (key) => key.replace(SEPARATOR, "/");
const showProblem = (words) => show("Subjects", html("p", { class: "problem" }, words));
const showSubject = (key, settings) =>
  show(nameOf(key), subjectPage(rowsOf(key), key.split(SEPARATOR), settings));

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
