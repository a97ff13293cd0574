"use strict";
// Saves a figure as SVG, and opens folded tables for printing.

document.addEventListener("click", ({ target }) => {
  if (!target.dataset?.save) return;
  const drawing = target.closest("figure").querySelector("svg").cloneNode(true);
  for (const link of drawing.querySelectorAll("a")) link.replaceWith(...link.childNodes);
  const file = new Blob([new XMLSerializer().serializeToString(drawing)], { type: "image/svg+xml" });
  const download = document.createElement("a");
  download.href = URL.createObjectURL(file);
  download.download = `${target.dataset.save}.svg`;
  download.click();
});

addEventListener("beforeprint", () => {
  const folded = [...document.querySelectorAll("details:not([open])")];
  const opened = folded.filter((each) => each.querySelectorAll("tr").length < 100);
  for (const each of opened) each.open = true;
  addEventListener("afterprint", () => opened.forEach((each) => (each.open = false)), { once: true });
});
