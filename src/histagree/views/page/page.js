// The search, the filters and the order. Only some pages of the entries are in the document.

const PAGE = 200;
const data = JSON.parse(byId("data").textContent);
const topics = data.topics.map(([kind, text, terms]) => ({ kind, text: searchable(`${kind} ${text}`), terms: searchable(terms).split(" ") }));
/** Numbers come as Python wrote them. This is only to sort by, and is 0 for a p-value that underflowed. */
const numberOf = (text) => (text ? Number(text) || 0 : null);
const rows = data.rows.map(([name, status, pvalueText, adjustedText, sizeText, size, ratioText, remark, topic, chunk, place], rank) => ({
  name, pvalueText, adjustedText, sizeText, size, ratioText, remark, chunk, place, rank,
  ...data.statuses[status], pvalue: numberOf(pvalueText), adjusted: numberOf(adjustedText), ratio: numberOf(ratioText),
  kind: topics[topic].kind, topic: topics[topic],
  run: data.runs?.run[rank], histogram: data.runs?.histogram[rank], z: data.runs?.z[rank],
}));
const collator = new Intl.Collator("en", { numeric: true });
const fields = ["search", "kind", "run"].map(byId).filter(Boolean);
const buttons = (id) => [...byId(id).querySelectorAll("button")];
let sorted = { by: "", rows };
let typing = false;

/** The rows by a column, which a leading minus reverses. Those without a value come last either way. */
function inOrder(by) {
  const [sign, key] = by[0] === "-" ? [-1, by.slice(1)] : [1, by || "rank"];
  const blank = (row) => (row[key] ?? "") === "";
  const order = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
  if (sorted.by !== by) sorted = { by, rows: rows.toSorted((a, b) => blank(a) - blank(b) || sign * order(a[key], b[key]) || a.rank - b.rank) };
  for (const heading of headings) heading.ariaSort = heading.dataset.key !== key ? null : sign > 0 ? "ascending" : "descending";
  return sorted.rows;
}

/** The finer statuses that the filter of a status shows too. */
const ALSO_SHOWN = { differs: ["expected"], agrees: ["inconclusive", "unproven"], inconclusive: ["unproven"] };

/** Other words for a status. Those for a kind come with its topic. */
const STATUS_TERMS = {
  differs: ["differs", "different", "differences", "differing"],
  expected: ["differs", "different", "expected"],
  agrees: ["agrees", "agreeing"],
  inconclusive: ["can't", "tell", "inconclusive"],
  unproven: ["can't", "tell", "inconclusive"],
  error: ["errors"],
};

/** A name or a title may hold the word anywhere. A term must begin with it, or "id" would find all that is identical. */
function isFound(row, word) {
  row.text ??= searchable(row.name);
  if (row.text.includes(word) || row.topic.text.includes(word)) return true;
  const terms = [...row.topic.terms, ...(STATUS_TERMS[row.status] ?? [row.status]), ...(row.failed ? ["fails", "failed", "failing"] : [])];
  return word.length > 2 && terms.some((term) => term.startsWith(word));
}

const searched = () => searchable(state.search).split(/\s+/).filter(Boolean);

function matching() {
  const { entry, status, kind, run } = state;
  const wanted = searched();
  return inOrder(state.sort).filter((row) => (entry ? row.name === entry
    : (!status || row.status === status || ALSO_SHOWN[status]?.includes(row.status))
      && (!kind || row.kind === kind)
      && (!run || data.runs?.runs[row.run] === run)
      && wanted.every((word) => isFound(row, word))));
}

/** The pulls of a fit narrow to those that the search names, if it names any. */
function narrowPulls() {
  const lines = [...document.querySelectorAll("#pulls tbody tr")];
  const named = new Set(lines.filter((line) => searched().some((word) => searchable(line.firstChild.textContent).includes(word))));
  for (const line of lines) line.hidden = named.size > 0 && !named.has(line);
}

/** It resolves once the plots are drawn. */
function render() {
  const matches = matching();
  const isGallery = state.view === "gallery" && !state.entry;
  const most = PAGE * (Number(state.pages) || 1);
  // An open entry stays in sight, however far down a new order puts it.
  const shown = matches.filter((row, i) => i < most || (!isGallery && isOpen(row)));
  byId("entries").hidden = byId("columns").hidden = isGallery;
  document.body.classList.toggle("linked", Boolean(state.entry));
  narrowPulls();
  const drawn = showTable(isGallery ? [] : shown);
  showGallery(isGallery ? shown : []);
  if (data.runs) {
    byId("runs").hidden = Boolean(state.entry);
    if (!state.entry) showGrid(data.runs, matches);
    if (!state.entry) showTrend(data.runs, matches);
  }
  for (const field of fields) if (field.value !== state[field.id]) field.value = state[field.id];
  for (const button of buttons("totals")) button.ariaPressed = String(button.value === state.status && !state.entry);
  for (const button of buttons("views")) button.ariaPressed = String(button.value === state.view);
  byId("more").hidden = shown.length === matches.length;
  byId("all").hidden = matches.length === rows.length;
  byId("count").textContent = matches.length ? `Showing ${counted(shown.length)} of ${counted(state.entry ? rows.length : matches.length)}.`
    : state.entry ? `This report has no entry named ${state.entry}.` : "Nothing matches.";
  return drawn;
}

/** A word that is typed is one step of the history, and not one for each letter. */
function choose(changes, { isTyped = false, replace = isTyped && typing } = {}) {
  if (state.entry && tableBody.querySelector(".details")) {
    state.open.add(state.entry);
    readLast(state.entry);
  }
  // Other filters give the grid other cells.
  if (["search", "status", "kind", "run"].some((key) => key in changes)) state.plots.delete(GRID);
  Object.assign(state, { entry: "", pages: "" }, changes);
  typing = isTyped;
  const drawn = render();
  writeAddress({ replace });
  return drawn;
}

/** Follow the address. The focus goes to a linked entry, and from there back to its link. */
function follow(place) {
  const left = state.entry;
  readAddress();
  typing = false;
  arrive(render(), place);
  if (state.entry) {
    tableBody.querySelector("button")?.focus({ preventScroll: true });
  } else if (left) {
    const link = rowNamed(left)?.querySelector(".link") ?? rowNamed(left);
    (document.querySelector("#runs[open] .panels") ?? link)?.focus({ preventScroll: true });
  }
}

function offer(select, names) {
  select.append(...names.map(([value, text]) => element("option", { value }, text)));
}

const kinds = new Map();
for (const { kind } of rows) if (kind) kinds.set(kind, (kinds.get(kind) ?? 0) + 1);
offer(byId("kind"), [...kinds].sort().map(([kind, count]) => [kind, `${kind} (${counted(count)})`]));
if (data.runs) {
  for (const run of data.runs.runs) offer(byId("run"), [[run, run]]);
  listFailingRuns(data.runs);
}
if (data.pulls) byId("pulls").append(pullsTable(data.pulls, "Nuisances"));
for (const field of fields) field.oninput = () => choose({ [field.id]: field.value }, { isTyped: field.id === "search" });
for (const button of buttons("totals")) button.onclick = () => choose({ status: button.value === state.status ? "" : button.value });
for (const button of buttons("views")) button.onclick = () => choose({ view: button.value });
for (const heading of headings) {
  const { key } = heading.dataset;
  // The first click puts the worst on top, which are the largest sizes.
  const descends = () => (heading.ariaSort ? heading.ariaSort === "ascending" : key === "size");
  heading.onclick = () => choose({ sort: (descends() ? "-" : "") + key });
}
byId("more").onclick = () => {
  const last = PAGE * (Number(state.pages) || 1);
  choose({ pages: String(last / PAGE + 1) }, { replace: true });
  document.querySelectorAll(".entry button, .card")[last]?.focus({ preventScroll: true });
};
byId("all").onclick = async () => {
  await arrive(choose({ search: "", status: "", kind: "", run: "" }));
  keepPlace();
};
if (byId("remarks")) byId("remarks").open = matchMedia("(min-width: 46rem) and (min-height: 32rem)").matches;
addEventListener("popstate", () => follow(history.state));
follow(placeBeforeReload() ?? history.state);
