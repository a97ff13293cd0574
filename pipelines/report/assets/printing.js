// Opens the folded tables for printing, unless they are very long.

addEventListener("beforeprint", () => {
  const folded = [...document.querySelectorAll("details:not([open])")];
  const opened = folded.filter((each) => each.querySelectorAll("tr").length < 100);
  for (const each of opened) each.open = true;
  addEventListener("afterprint", () => opened.forEach((each) => (each.open = false)), { once: true });
});
