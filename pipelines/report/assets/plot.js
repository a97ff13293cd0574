// Elements, tables and axes. Text only ever becomes a text node, so it cannot become markup.

const INK = "#1d2530", GREY = "#6b7480", FAINT = "#e6e9ed", ALERT = "#c0271d";
const STAGE_COLOURS = { pre: "#0072b2", post: "#e69f00" };
const TEST_COLOURS = ["#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
const WIDTH = 960;

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);
const shape = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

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

function axis(values, label = "", margin = 0.04, most = 6) {
  const known = values.flat().filter(Number.isFinite);
  let low = known.reduce((a, b) => Math.min(a, b), known[0] ?? 0);
  let high = known.reduce((a, b) => Math.max(a, b), low);
  const pad = high > low ? (high - low) * margin : 1;
  [low, high] = [low - pad, high + pad];
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].map((x) => x * power).find((x) => (high - low) / x <= most * 1.001);
  const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9)), ticks = [];
  for (let at = Math.ceil(low / step - 1e-9); at * step <= high + step * 1e-9; at++) {
    ticks.push([at * step, number(at * step, decimals)]);
  }
  return { low, high, ticks, label };
}

const words = (x, y, text, anchor = "middle", more = {}) =>
  shape("text", { x, y, "text-anchor": anchor, ...more }, text);

class Panel {
  constructor(title, x, y, { width = WIDTH / 2, height = 290, left, bare = false } = {}) {
    Object.assign(this, { x, y, width, height });
    left ??= 36 + 6.3 * Math.max(...y.ticks.map(([, label]) => label.length), 2);
    Object.assign(this, bare
      ? { left: 6, right: width - 6, top: 16, bottom: height - 5 }
      : { left, right: width - 18, top: 28, bottom: height - 44 });
    this.marks = shape("g");
    const heading = bare ? { "font-size": 11 } : { "font-weight": "bold" };
    this.node = shape("g", {}, this.marks, words(this.left, this.top - (bare ? 4 : 12), title, "start", heading));
    this.drawAxes(bare);
  }

  across(x) {
    return +(this.left + ((x - this.x.low) / (this.x.high - this.x.low)) * (this.right - this.left)).toFixed(1);
  }

  down(y) {
    return +(this.bottom - ((y - this.y.low) / (this.y.high - this.y.low)) * (this.bottom - this.top)).toFixed(1);
  }

  drawAxes(bare) {
    const { left, right, top, bottom, node } = this;
    let frame = `M${left},${top}V${bottom}H${right}`;
    if (!bare) {
      for (const [value, label] of this.x.ticks) {
        frame += `M${this.across(value)},${bottom}v4`;
        node.append(words(this.across(value), bottom + 17, label));
      }
      for (const [value, label] of this.y.ticks) {
        frame += `M${left},${this.down(value)}h-4`;
        node.append(words(left - 7, this.down(value) + 4, label, "end"));
      }
      node.append(
        words((left + right) / 2, bottom + 34, this.x.label),
        words(-(top + bottom) / 2, 15, this.y.label, "middle", { transform: "rotate(-90)" }));
    }
    node.append(shape("path", { d: frame, fill: "none", stroke: bare ? "#b9bfc7" : INK }));
  }

  points(xs, ys) {
    return xs.map((x, at) => `${this.across(x)},${this.down(ys[at])}`).join(" ");
  }

  add(tag, attributes, tip) {
    this.marks.append(shape(tag, attributes, tip && shape("title", {}, tip)));
  }

  line(xs, ys, stroke, { width = 1.4, dashed = false, opacity, role } = {}) {
    this.add("polyline", {
      points: this.points(xs, ys), fill: "none", stroke, "stroke-width": width, opacity, class: role,
      "stroke-linejoin": "round", "stroke-dasharray": dashed ? "4 3" : null,
    });
  }

  level(y) {
    this.line([this.x.low, this.x.high], [y, y], GREY, { width: 1, dashed: true });
  }

  upright(x, stroke = GREY) {
    this.line([x, x], [this.y.low, this.y.high], stroke, { width: 1, dashed: true });
  }

  area(xs, ys, fill, opacity = 1) {
    this.add("polygon", { points: this.points(xs, ys), fill, "fill-opacity": opacity });
  }

  band(from, to, fill, opacity = 1, [low, high] = [this.y.low, this.y.high]) {
    [from, to] = [from, to].map((x) => Math.min(Math.max(x, this.x.low), this.x.high));
    this.area([from, to, to, from], [low, low, high, high], fill, opacity);
  }

  dot(x, y, colour, { hollow = false, radius = 3.2, tip, role } = {}) {
    this.add("circle", {
      cx: this.across(x), cy: this.down(y), r: radius, class: role,
      fill: hollow ? "#fff" : colour, stroke: colour, "stroke-width": 1.3,
    }, tip);
  }

  cross(x, y, tip) {
    const d = `M${this.across(x) - 4},${this.down(y) - 4}l8,8m0,-8l-8,8`;
    this.add("path", { d, stroke: ALERT, "stroke-width": 1.8, class: "excluded" }, tip);
  }
}

// `legend` is a list of [name, colour].
function figure(title, note, panels, legend = []) {
  panels = panels.filter(Boolean);
  if (!panels.length) return null;
  const width = Math.min(panels.reduce((sum, panel) => sum + panel.width, 0), WIDTH);
  let left = 0, top = 0, bottom = 0;
  for (const panel of panels) {
    if (left + panel.width > WIDTH) [left, top] = [0, bottom + 4];
    panel.node.setAttribute("transform", `translate(${left},${top})`);
    [left, bottom] = [left + panel.width, Math.max(bottom, top + panel.height)];
  }
  left = width;
  const keys = legend.map(([name, fill]) => {
    const length = 34 + 6.3 * name.length;
    if (left + length > width) [left, bottom] = [52, bottom + 20];
    left += length;
    return [shape("circle", { cx: left - length, cy: bottom - 10, r: 4.5, fill }), words(left - length + 10, bottom - 6, name, "start")];
  });
  const drawing = shape("svg", {
    viewBox: `0 0 ${width} ${bottom}`, width, height: bottom, fill: INK,
    "font-family": "Helvetica, Arial, sans-serif", "font-size": 12,
  }, panels.map((panel) => panel.node), keys);
  const save = html("button", { "data-save": title.toLowerCase().replace(/\W+/g, "-") }, "Save SVG");
  return html("figure", {}, drawing, html("figcaption", {}, html("b", {}, title), `. ${note} `, save));
}
