// Elements and tables. Text only ever becomes a text node, so it cannot become markup.

function html(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

function download(name, type, content) {
  html("a", { href: URL.createObjectURL(new Blob([content], { type })), download: name }).click();
}

function number(value, decimals) {
  if (value == null) return "–";
  decimals ??= Math.abs(value) >= 10 ? 1 : Math.abs(value) >= 1 ? 2 : 3;
  const digits = Math.abs(value).toFixed(decimals);
  return (value < 0 && Number(digits) ? "−" : "") + digits;
}

// A column is [heading, cell of a row, whether it holds numbers]. Empty columns are left out.
function table(title, rows, columns) {
  if (!rows.length) return null;
  const shown = columns.filter(([, cell]) => rows.some((row) => ![null, undefined, "", "–"].includes(cell(row))));
  const side = (numeric) => ({ class: numeric ? "n" : null });
  const head = shown.map(([heading, , numeric]) => html("th", side(numeric), heading));
  const body = rows.map((row) =>
    html("tr", {}, shown.map(([, cell, numeric]) => html("td", side(numeric), cell(row)))));
  return html("div", { class: "table" },
    title && html("p", { class: "caption" }, html("b", {}, title)),
    html("div", { class: "scroll" },
      html("table", {}, html("thead", {}, html("tr", {}, head)), html("tbody", {}, body))));
}

const text = (heading, column) => [heading, (row) => row[column]?.toString()];
const value = (heading, column, decimals) => [heading, (row) => withOriginal(row, column, number(row[column], decimals)), true];
// Under this key, a row maps a column to what the source said before it was corrected.
const CORRECTED = Symbol("corrected");
const withOriginal = (row, column, cell) =>
  (row[CORRECTED]?.has(column) ? [cell, " ", html("small", { class: "original" }, `(was ${row[CORRECTED].get(column) ?? "empty"})`)] : cell);
const SHUTTER = [value("Pressure swing, kPa", "pressure_swing_kpa", 2), value("FRCpleth, L", "frc_pleth_l", 2)];
const GRADES = ["Grades", (row) => row.fev1_grade && `${row.fev1_grade} / ${row.fvc_grade ?? "–"}`, true];
