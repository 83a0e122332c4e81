// The entries as a table. An open entry keeps its plots, and their zoom, until it is closed.

const tableBody = document.querySelector("#entries tbody");
const headings = [...document.querySelectorAll("#entries th")];
const openRows = new Map();

const statusOf = (row) => (row.status === "expected" ? "differs (expected)" : row.status);
const isOpen = (row) => state.open.has(row.name) || state.entry === row.name;

function showTable(shown) {
  for (const [row, { dispose }] of openRows) {
    if (!isOpen(row)) dispose(openRows.delete(row));
  }
  tableBody.replaceChildren(...shown.flatMap((row) => (isOpen(row) ? [line(row), detailsRow(row)] : [line(row)])));
}

function detailsRow(row) {
  if (!openRows.has(row)) openRows.set(row, opened(row));
  const { node } = openRows.get(row);
  node.firstChild.colSpan = headings.length;
  return node;
}

function line(row) {
  const button = element("button", { type: "button", ariaExpanded: String(isOpen(row)) }, row.name);
  const link = element("a", { className: "link", href: addressOf({ entry: row.name }), title: "Link to this entry", ariaLabel: `Link to ${row.name}` }, "#");
  const made = element("tr", { className: `entry ${row.status}` },
    element("td", { className: "name" }, button, link),
    element("td", { className: "kind" }, row.kind),
    element("td", { className: "status" }, statusOf(row)),
    element("td", { className: "number pvalue" }, probability(row.pvalue)),
    element("td", { className: "number adjusted" }, probability(row.adjusted)),
    element("td", { className: "number totals" }, row.ratio?.toPrecision(4)),
    element("td", { className: "remark", title: row.remark }, element("span", {}, row.remark)));
  made.onclick = ({ target }) => target === link || toggle(made, button, row);
  return made;
}

function toggle(made, button, row) {
  const wasOpen = button.ariaExpanded === "true";
  button.ariaExpanded = String(!wasOpen);
  state.open[wasOpen ? "delete" : "add"](row.name);
  if (!state.entry) writeAddress();
  if (!wasOpen) return made.after(detailsRow(row));
  made.nextSibling.remove();
  openRows.get(row).dispose();
  openRows.delete(row);
}
