// The map of communities: choosing one by pointer, by the arrow keys or from the list.

const DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const choosers = new Map(); // for each result's folder, the function that shows one of its communities

function nearestInDirection(discs, from, [towardsX, towardsY]) {
  const coordinate = (disc, name) => Number(disc.style.getPropertyValue(name));
  const costs = discs.map((disc) => {
    const [x, y] = ["--x", "--y"].map((name) => coordinate(disc, name) - coordinate(discs[from], name));
    const ahead = x * towardsX + y * towardsY;
    return ahead > 0 ? ahead + 2 * Math.abs(x * towardsY - y * towardsX) : Infinity;
  });
  const least = Math.min(...costs);
  return least < Infinity ? costs.indexOf(least) : from;
}

function setUpMap(atlas) {
  const list = atlas.querySelector("select");
  const maps = [...atlas.querySelectorAll(".map")];
  const panels = [...atlas.querySelectorAll(".inside")];

  function choose(chosen) {
    list.selectedIndex = chosen;
    panels.forEach((panel, number) => (panel.hidden = number !== chosen));
    for (const map of maps) {
      map.querySelectorAll(".disc").forEach((disc, number) => {
        disc.setAttribute("aria-pressed", number === chosen);
        disc.tabIndex = number === chosen ? 0 : -1; // so that one press of Tab passes the whole map
      });
      for (const link of map.querySelectorAll("path")) {
        link.classList.toggle("lit", link.dataset.ends.split(" ").includes(String(chosen)));
      }
    }
  }

  for (const map of maps) {
    const discs = [...map.querySelectorAll(".disc")];
    discs.forEach((disc, number) => disc.addEventListener("click", () => choose(number)));
    map.addEventListener("keydown", (event) => {
      if (!(event.key in DIRECTIONS)) return;
      event.preventDefault();
      choose(nearestInDirection(discs, list.selectedIndex, DIRECTIONS[event.key]));
      discs[list.selectedIndex].focus();
    });
  }
  setUpToggles([...atlas.querySelectorAll(".tabs button")], (place, isOn) => (maps[place].hidden = !isOn));
  list.addEventListener("change", () => choose(list.selectedIndex));
  atlas.querySelector(".choices").hidden = false;
  choose(0);
  choosers.set(atlas.dataset.folder, {
    count: panels.length,
    show(number) {
      choose(number);
      atlas.scrollIntoView();
      list.focus({ preventScroll: true });
    },
  });
}

document.querySelectorAll(".atlas").forEach(setUpMap);
