// The table of entries: search, filter and sorting. Only one page of rows is in the document.

const PAGE = 200;
const rows = JSON.parse(document.getElementById("rows").textContent).map(
  ([name, title, status, pvalue, adjusted, ratio, remark, chunk, place], rank) =>
    ({ name, status, pvalue, adjusted, ratio, remark, chunk, place, rank, text: `${name} ${title}`.toLowerCase() }));
const body = document.querySelector("#entries tbody");
const headings = [...document.querySelectorAll("#entries th")];
const filters = [...document.querySelectorAll("#totals button")];
const search = document.getElementById("search");
const more = document.getElementById("more");
const collator = new Intl.Collator("en", { numeric: true });
const narrow = matchMedia("(max-width: 46rem)");
const columns = () => headings.filter((heading) => heading.offsetParent).length;
let status = "";
let matches = rows;
let shown = 0;

function probability(value) {
  if (value === null) return "";
  return value < 1e-300 ? "<1e-300" : value < 1e-3 ? value.toExponential(1) : value.toPrecision(3);
}

function line(row) {
  const button = element("button", { type: "button", ariaExpanded: "false" }, row.name);
  const made = element("tr", { className: `entry ${row.status}`, onclick: () => toggle(made, button, row) },
    element("td", {}, button),
    element("td", { className: "status" }, row.status),
    element("td", { className: "number wide" }, probability(row.pvalue)),
    element("td", { className: "number" }, probability(row.adjusted)),
    element("td", { className: "number wide" }, row.ratio?.toPrecision(4)),
    element("td", { className: "remark wide", title: row.remark }, row.remark));
  return made;
}

function toggle(made, button, row) {
  const wasOpen = button.ariaExpanded === "true";
  button.ariaExpanded = String(!wasOpen);
  if (wasOpen) return made.nextSibling.remove();
  const cell = element("td", { colSpan: columns() });
  made.after(element("tr", { className: "details" }, cell));
  showDetails(cell, row).catch((error) => cell.append(`This browser can't show the details: ${error}`));
}

function showMore() {
  body.append(...matches.slice(shown, shown + PAGE).map(line));
  shown = Math.min(shown + PAGE, matches.length);
  more.hidden = shown === matches.length;
  const count = `Showing ${shown.toLocaleString("en")} of ${matches.length.toLocaleString("en")}.`;
  document.getElementById("count").textContent = matches.length ? count : "Nothing matches.";
}

function refresh() {
  const words = search.value.toLowerCase().split(/\s+/);
  matches = rows.filter((row) => (!status || row.status === status) && words.every((word) => row.text.includes(word)));
  shown = 0;
  body.replaceChildren();
  showMore();
}

/** Sort by a column, or reverse it. Rows without a value come last either way. */
function sort(heading) {
  const { key } = heading.dataset;
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of headings) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const blank = (row) => row[key] === null || row[key] === "";
  const order = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
  rows.sort((a, b) => blank(a) - blank(b) || sign * order(a[key], b[key]) || a.rank - b.rank);
  refresh();
}

for (const heading of headings) heading.onclick = () => sort(heading);
for (const filter of filters) {
  filter.onclick = () => {
    status = filter.value === status ? "" : filter.value;
    for (const other of filters) other.ariaPressed = String(other.value === status);
    refresh();
  };
}
narrow.onchange = () => body.querySelectorAll(".details > td").forEach((cell) => (cell.colSpan = columns()));
search.oninput = refresh;
more.onclick = showMore;
refresh();
