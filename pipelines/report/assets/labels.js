// The study's words for columns and their values, from `[labels]`.

class Labels {
  constructor(entries) {
    this.known = new Map(entries.map(([name, heading, values]) => [name, { heading, values: new Map(values) }]));
  }

  heading = (column) => this.known.get(column)?.heading ?? column;
  value = (column, value) => (value == null ? "" : this.known.get(column)?.values.get(`${value}`) ?? `${value}`);
  column = (name) => [this.heading(name), (row) => this.value(name, row[name])];
  // "visit 2", or the study's own words for it.
  visit = (name, word = "visit") => this.known.get("visit").values.get(name) ?? `${word} ${name}`;
}

// Rows of `subjects`: who the person was at each visit.
function personTable(rows, labels) {
  const names = new Set(["visit", "visit_date", "sex", "age", "height_cm", "weight_kg", "ethnicity", ...rows.flatMap(Object.keys)]);
  names.delete("listed");
  const cell = (name) => (row) => withOriginal(row, name, name === "age" ? number(row.age, 1) : labels.value(name, row[name]));
  return table(null, rows, [...names].map((name) => [labels.heading(name), cell(name)]));
}
