// What the reader has chosen is kept in the address, so that a link, a reload and Back restore it.

const CHOICES = ["entry", "search", "status", "kind", "run", "sort", "view", "pages"];
const state = { open: new Set() };

function readAddress() {
  const found = new URLSearchParams(location.hash.slice(1));
  for (const key of CHOICES) state[key] = found.get(key) ?? "";
  state.open = new Set(found.getAll("open"));
}

function addressOf({ open = [], ...choices }) {
  const pairs = [...Object.entries(choices).filter(([, value]) => value), ...[...open].map((name) => ["open", name])];
  return `#${String(new URLSearchParams(pairs)).replaceAll("%2F", "/")}`;
}

/** Make the state a step of the history, or with `replace`, put it in place of the last one. */
function writeAddress(replace) {
  const address = addressOf(state);
  if (address === (location.hash || "#")) return;
  try {
    history[replace ? "replaceState" : "pushState"](null, "", address);
  } catch {
    // A sandbox may forbid it. The page then works without a history.
  }
}
