// The cohort report: draws its figures, and marks in the contents where the reader is.

for (const place of document.querySelectorAll(".chart")) {
  drawLater(place, JSON.parse(place.nextElementSibling.textContent));
}

function markSection() {
  const reached = [...document.querySelectorAll("section")].findLast((each) => each.getBoundingClientRect().top < 140);
  for (const link of document.querySelectorAll(".contents a")) {
    link.ariaCurrent = link.hash === `#${reached?.id}` ? "location" : null;
  }
}

addEventListener("scroll", markSection, { passive: true });
markSection();
