// Rows by table, from the pieces that page_data.py packs.

const TABLES = `subjects files findings spirometry blows washout washout_tests washout_breaths
  plethysmography plethysmography_tests plethysmography_breaths airway_response airway_generations
  zscores bronchodilator reported curves decisions stages plethysmography_shutters
  classes gas_transfer slow_volumes challenge challenge_steps time_course`.split(/\s+/);

// With a key, only that subject's rows. A column that has `words` holds positions in them.
function tablesOf(pieces, key) {
  const tables = Object.fromEntries(TABLES.map((name) => [name, []]));
  for (const [name, keys, columns, packed, words] of pieces) {
    const lists = Object.entries(packed).map(([column, curves]) => [column, unpacker(curves)]);
    keys.forEach((own, at) => {
      if (key && own !== key) return;
      tables[name].push(Object.fromEntries([
        ...Object.entries(columns).map(([column, values]) => [column, Object.hasOwn(words, column) ? words[column][values[at]] : values[at]]),
        ...lists.map(([column, unpack]) => [column, unpack(at)]),
      ]));
    });
  }
  return tables;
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
