// What the reader has chosen is kept in the address, so that a link, a reload and Back restore it.
// How far they have scrolled is kept in the browser's history, as the row that they are at.

const CHOICES = ["entry", "search", "status", "kind", "run", "sort", "view", "pages"];
/** The name under which the grid of runs keeps its view. No entry has it. */
const GRID = "";

/**
 * Each of the `CHOICES`; the names that are `open`, with the one that was read last at the end;
 * and for each name whose `plots` were changed, the text of each one's view.
 */
const state = { open: new Set(), plots: new Map() };

let followed = location.hash;

function readAddress() {
  followed = location.hash;
  const parameters = new URLSearchParams(location.hash.slice(1));
  for (const key of CHOICES) state[key] = parameters.get(key) ?? "";
  state.open = new Set(parameters.getAll("open"));
  state.plots = new Map(parameters.getAll("plot").map((text) => {
    const [views, ...name] = text.split("*");
    return [name.join("*"), views.split("_")];
  }));
}

function addressOf({ open = [], plots = [], ...choices }) {
  const pairs = [
    ...Object.entries(choices).filter(([, value]) => value),
    ...[...open].map((name) => ["open", name]),
    ...[...plots].filter(([, views]) => views?.some(Boolean)).map(([name, views]) => ["plot", `${views.join("_")}*${name}`]),
  ];
  return `#${String(new URLSearchParams(pairs)).replaceAll("%2F", "/")}`;
}

/** The address of one entry alone, with its plots as they are now. */
const linkTo = (name) => addressOf({ entry: name, plots: [[name, state.plots.get(name)]] });
const rowNamed = (name) => [...document.querySelectorAll(".entry, .card")].find(({ dataset }) => dataset.name === name);

/** Make the state a step of the history, or with `replace`, put it in place of the last one. */
function writeAddress({ replace }) {
  const address = addressOf(state);
  const isStep = !replace && address !== (location.hash || "#");
  try {
    history[isStep ? "pushState" : "replaceState"](placeOnScreen(), "", address === "#" ? location.href.split("#")[0] : address);
    followed = location.hash;
  } catch {
    // A sandbox may forbid it. The page then works without a history.
  }
}

function keepView(name, index, view) {
  const views = state.plots.get(name) ?? [];
  views[index] = view;
  state.plots.set(name, views);
  readLast(name);
  rowNamed(name)?.querySelector(".link")?.setAttribute("href", linkTo(name));
  writeAddress({ replace: true });
}

/** Of several open entries, the address leads to this one. */
function readLast(name) {
  if (state.open.delete(name)) state.open.add(name);
}

// The reader's place. The browser can't restore it, as the plots above it are drawn after loading.

/** Browsers limit how often the history may be changed. In milliseconds. */
const PAUSE = 300;
let [isScrolling, arrivals] = [false, 0];

/** The open entry that fills most of the screen, if any is on it. */
function entryOnScreen() {
  const seen = (node) => Math.min(node.getBoundingClientRect().bottom, innerHeight) - Math.max(node.getBoundingClientRect().top, 0);
  return [...tableBody.querySelectorAll(".details")].filter((node) => seen(node) > 0).sort((a, b) => seen(b) - seen(a))[0]?.previousSibling;
}

/** A row, and how far below the top of the screen it is. */
function placeOnScreen() {
  const row = entryOnScreen() ?? [...document.querySelectorAll(".entry, .card")].find((node) => node.getBoundingClientRect().bottom > 0);
  return row ? { name: row.dataset.name, top: row.getBoundingClientRect().top } : null;
}

function keepPlace() {
  // Between a change of the address and its event, the state is still that of the last one.
  if (arrivals || location.hash !== followed) return;
  readLast(entryOnScreen()?.dataset.name);
  writeAddress({ replace: true });
}

/** Once the page is `drawn`, go back to a place, or else to the entry that the address leads to. */
async function arrive(drawn, place = null) {
  arrivals++;
  await drawn;
  arrivals--;
  if (arrivals) return; // The reader has gone on already.
  const [row, last] = [place && rowNamed(place.name), [...state.open].findLast(rowNamed)];
  if (row) scrollBy(0, row.getBoundingClientRect().top - place.top);
  else if (state.entry) byId("controls").scrollIntoView();
  else if (last !== undefined) rowNamed(last).scrollIntoView();
}

history.scrollRestoration = "manual";
addEventListener("scroll", () => {
  if (isScrolling) return;
  isScrolling = true;
  keepPlace();
  setTimeout(() => {
    isScrolling = false;
    keepPlace();
  }, PAUSE);
});
// A link or a reload may come before that pause is over.
for (const event of ["click", "beforeunload"]) addEventListener(event, keepPlace, { capture: true });

// A reload may also begin before the history has taken that in, so the tab's storage hands it over.
const PLACE = "histagree-place";
addEventListener("pagehide", () => withStorage((storage) => {
  storage.setItem(PLACE, JSON.stringify(arrivals ? history.state : placeOnScreen()));
}));

function placeBeforeReload() {
  const isReload = performance.getEntriesByType("navigation")[0]?.type === "reload";
  return isReload ? withStorage((storage) => JSON.parse(storage.getItem(PLACE))) : null;
}

function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null; // A sandbox may forbid it.
  }
}
