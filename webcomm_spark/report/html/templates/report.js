"use strict";
// Tabs, sorting and filtering. Without this script the page still shows every table in full.

const FIRST_ROWS = 12;
const collator = new Intl.Collator("en", { numeric: true });
const controls = document.querySelector(".controls");

function addElement(parent, tag, text = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}

function sortBy(table, heading) {
  const isText = heading.classList.contains("text");
  const before = heading.getAttribute("aria-sort");
  const ascending = before ? before === "descending" : isText || heading.cellIndex === 0;
  const value = (row) => {
    const cell = row.cells[heading.cellIndex];
    return isText ? cell.textContent : Number(cell.dataset.value ?? cell.textContent.replaceAll(",", ""));
  };
  const compare = isText ? collator.compare : (a, b) => a - b;
  const rows = [...table.tBodies[0].rows];
  rows.sort((a, b) => (ascending ? 1 : -1) * compare(value(a), value(b)));
  table.tBodies[0].append(...rows);
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
}

function setUpListing(listing, filter) {
  const table = listing.querySelector("table");
  const more = addElement(listing, "button");
  const nothing = addElement(listing, "p", "None of these rows matches.");
  more.className = "more";
  nothing.className = "empty";
  let isOpen = false;

  function refresh() {
    const wanted = filter.value.trim().toLowerCase();
    let matches = 0;
    for (const row of table.tBodies[0].rows) {
      const text = `${row.cells[1].textContent} ${row.querySelector(".name").title}`;
      const isMatch = text.toLowerCase().includes(wanted);
      matches += isMatch;
      row.hidden = !isMatch || (!isOpen && matches > FIRST_ROWS);
    }
    more.hidden = matches <= FIRST_ROWS;
    more.textContent = isOpen ? "Show fewer" : `Show all ${matches}`;
    nothing.hidden = matches > 0;
  }

  for (const heading of table.tHead.rows[0].cells) {
    heading.addEventListener("click", () => {
      sortBy(table, heading);
      refresh();
    });
  }
  more.addEventListener("click", () => {
    isOpen = !isOpen;
    refresh();
    if (!isOpen) more.scrollIntoView({ block: "nearest" });
  });
  filter.addEventListener("input", refresh);
  refresh();
}

// Exactly one of the buttons is pressed, at first the first one.
function setUpToggles(buttons, apply) {
  const choose = (chosen) =>
    buttons.forEach((button, place) => {
      button.setAttribute("aria-pressed", place === chosen);
      apply(place, place === chosen);
    });
  buttons.forEach((button, place) => button.addEventListener("click", () => choose(place)));
  choose(0);
}

function setUpTabs(bar, panels) {
  const tabs = panels.map((panel) => addElement(bar, "button", panel.querySelector("h3").textContent));
  for (const panel of panels) panel.classList.add("tabbed");
  setUpToggles(tabs, (place, isOn) => panels[place].classList.toggle("behind", !isOn));
}

if (controls) {
  controls.hidden = false;
  setUpTabs(controls.querySelector(".tabs"), [...document.querySelectorAll(".ranking")]);
  for (const listing of document.querySelectorAll(".listing")) setUpListing(listing, controls.querySelector("input"));
}
