// Finding a page by name in the index that page_index.py writes.

const MOST_MATCHES = 10;
const commas = (number) => number.toLocaleString("en");
const bare = (name) => name.trim().toLowerCase().replace(/^https?:\/\//, "").replace(/^www\./, "");

async function unpack(base64) {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  const text = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const index = await new Response(text).json();
  for (const ranking of index.rankings) {
    let position = 0;
    ranking.standings = [];
    ranking.order.forEach((page, place) => {
      position += ranking.gaps[place];
      ranking.standings[page] = { position, score: ranking.scores[place] };
    });
  }
  index.bareNames = index.names.map(bare);
  return index;
}

function matchesOf(index, typed) {
  const wanted = bare(typed);
  const encoded = bare(encodeURI(typed.trim().toWellFormed?.() ?? typed.trim())); // as the names of URLs are stored
  const closeness = (page) => (index.names[page] === typed.trim() ? 0 : [wanted, `${wanted}/`].includes(index.bareNames[page]) ? 1 : 2);
  const position = (page) => index.rankings[0]?.standings[page]?.position ?? -index.inDegrees[page];
  const pages = [...index.bareNames.keys()].filter((page) => [wanted, encoded].some((part) => index.bareNames[page].includes(part)));
  return pages.sort((a, b) => closeness(a) - closeness(b) || position(a) - position(b));
}

function addCommunity(facts, found, page) {
  const number = found.numbers[page];
  if (number === null) return;
  const [size, label] = found.summaries[number] ?? [];
  const part = found.parts[page] === null ? "" : `, part ${found.parts[page]}`;
  const chooser = choosers.get(found.folder);
  const isMapped = number < chooser?.count;
  addElement(facts, "dt", found.folder[0].toUpperCase() + found.folder.slice(1));
  const cell = addElement(facts, "dd");
  const name = addElement(cell, isMapped ? "button" : "span", `Community ${number}${part}`);
  if (isMapped) name.addEventListener("click", () => chooser.show(number));
  if (size) addElement(cell, "bdi", ` (size ${commas(size)}) ${label}`);
}

function addMatch(list, index, page, total) {
  const item = addElement(list, "li");
  item.className = "card";
  addElement(addElement(item, "h4"), "bdi", index.names[page]);
  const facts = addElement(item, "dl");
  for (const { title, standings } of index.rankings) {
    if (!standings[page]) continue;
    addElement(facts, "dt", title);
    addElement(facts, "dd", `position ${commas(standings[page].position)} of ${commas(total)}, score ${standings[page].score}`);
  }
  addElement(facts, "dt", "Links");
  addElement(facts, "dd", `${commas(index.inDegrees[page])} in, ${commas(index.outDegrees[page])} out`);
  for (const found of index.communities) addCommunity(facts, found, page);
}

function setUpFinder(finder) {
  const [input, status, list] = finder.children;
  let unpacked;
  input.addEventListener("input", async () => {
    const index = await (unpacked ??= unpack(finder.dataset.index));
    const isBlank = !bare(input.value);
    const pages = isBlank ? [] : matchesOf(index, input.value);
    list.replaceChildren();
    for (const page of pages.slice(0, MOST_MATCHES)) addMatch(list, index, page, Number(finder.dataset.total));
    const shown = pages.length > MOST_MATCHES ? ` The best ${MOST_MATCHES} are shown.` : "";
    status.textContent = isBlank ? "" : `${commas(pages.length)} ${pages.length === 1 ? "name matches" : "names match"}.${shown}`;
  });
  finder.hidden = false;
}

setUpFinder(document.querySelector(".finder"));
