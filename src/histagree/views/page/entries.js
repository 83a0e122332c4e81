// The entries as a table or a gallery, and what an opened one shows.

// What an opened entry shows.

const NOT_HELD = "This page holds only the plots of the worst entries. Compare this run alone to see its plot.";

/**
 * An entry's plots and words in a row of the table. They come in a moment later.
 * `show` gives the plots the views of the address, and resolves once they are drawn.
 */
function opened(row) {
  const cell = element("td");
  const figures = [];
  let wanted = true;
  let filled;
  if (row.chunk === undefined) {
    cell.append(element("p", {}, row.remark), element("p", { className: "note" }, NOT_HELD));
  } else {
    filled = detailsOf(row).then((details) => {
      if (!wanted) return;
      figures.push(...details.pictures.map((picture, index) => figure(picture, (view) => keepView(row.name, index, view))));
      cell.append(
        element("h2", {}, ...typeset(details.title)),
        element("div", { className: "columns" },
          figures.length > 0 && element("div", { className: "figures" }, ...figures.map(({ node }) => node), details.pulls && pullsTable(details.pulls, "Systematics")),
          words(details)));
    }).catch((error) => cell.append(`This browser can't show the details: ${error}`));
  }
  return {
    node: element("tr", { className: "details" }, cell),
    async show() {
      await filled;
      if (wanted) figures.forEach(({ show }, index) => show(state.plots.get(row.name)?.[index] ?? ""));
    },
    dispose() {
      wanted = false;
      for (const { dispose } of figures) dispose();
    },
  };
}

function words({ lines, decision, headline, facts, diagnostics = [], findings, largest }) {
  const table = ([heading, rows] = []) => rows?.length > 0 && tableOf(heading, rows);
  return element("div", { className: "words" },
    ...lines.map((line) => element("p", {}, line)),
    decision ? element("p", {}, element("strong", {}, decision)) : null,
    headline && element("p", {}, headline),
    table(findings),
    facts && tableOf(null, facts),
    ...diagnostics.map(([severity, text]) => element("p", { className: `diagnostic ${severity}` }, text)),
    table(largest));
}

/** Every pull, the largest first: as a number, and over the bands of ±1 and ±2 as a point with any error. */
function pullsTable({ names, values, errors, limit }, title) {
  const percent = (pull) => 50 + (50 * clamp(pull, -limit, limit)) / limit;
  const lines = values.map((pull, index) => {
    const error = errors?.[index] ?? 0;
    const [point, bar] = [element("i", {}, "●"), element("b")];
    point.style.left = `${percent(pull)}%`;
    Object.assign(bar.style, { left: `${percent(pull - error)}%`, right: `${100 - percent(pull + error)}%` });
    const text = `${pull < 0 ? "−" : "+"}${Math.abs(pull).toFixed(2)}${error ? ` ± ${error.toFixed(2)}` : ""}`;
    return [names[index], text, element("span", { className: "pull", ariaHidden: "true" }, bar, point)];
  });
  const table = tableOf([`${title} (${counted(names.length)})`, "pull", `−${limit} to +${limit}`], lines);
  table.style.setProperty("--sigma", `${50 / limit}%`);
  return element("div", { className: "pulls scrolls", tabIndex: 0 }, table);
}

// The table. An open entry keeps its plots, and their zoom, until it is closed.

const tableBody = document.querySelector("#entries tbody");
const headings = [...document.querySelectorAll("#entries th")];
const openRows = new Map();

const STATUS_WORDS = { expected: "differs (expected)", inconclusive: "can't tell", unproven: "can't tell (fails)" };
const statusOf = (row) => STATUS_WORDS[row.status] ?? row.status;
const isOpen = (row) => state.open.has(row.name) || state.entry === row.name;

/** It resolves once the open entries are drawn, and so have their heights. */
function showTable(shown) {
  for (const row of openRows.keys()) if (!isOpen(row)) closeRow(row);
  tableBody.replaceChildren(...shown.flatMap((row) => (isOpen(row) ? [tableRow(row), detailsRow(row)] : [tableRow(row)])));
  return Promise.all([...openRows.values()].map(({ show }) => show()));
}

function closeRow(row) {
  openRows.get(row).dispose();
  openRows.delete(row);
}

function detailsRow(row) {
  if (!openRows.has(row)) openRows.set(row, opened(row));
  const { node } = openRows.get(row);
  node.firstChild.colSpan = headings.length;
  node.dataset.name = row.name;
  return node;
}

function tableRow(row) {
  const button = element("button", { type: "button", ariaExpanded: String(isOpen(row)) }, row.name);
  const link = element("a", { className: "link", href: linkTo(row.name), title: "Link to this entry", ariaLabel: `Link to ${row.name}` }, "#");
  const node = element("tr", { className: `entry ${row.status}` },
    element("td", { className: "name" }, button, link),
    element("td", { className: "kind" }, row.kind),
    element("td", { className: "status" }, statusOf(row)),
    element("td", { className: "number pvalue" }, row.pvalueText),
    element("td", { className: "number adjusted" }, row.adjustedText),
    element("td", { className: "number size" }, row.sizeText),
    element("td", { className: "number totals" }, row.ratioText),
    element("td", { className: "remark", title: row.remark }, element("span", {}, row.remark)));
  node.dataset.name = row.name;
  // A reader who selects a cell's text, by a drag or a double click, does not mean to open the row.
  const isSelecting = () => !getSelection().isCollapsed && node.contains(getSelection().anchorNode);
  const clicked = () => node.isConnected && !isSelecting() && toggle(node, button, row);
  node.onclick = ({ target, detail }) => {
    const isNumber = target.matches(".number:not(:empty)");
    if (target === button) toggle(node, button, row);
    else if (isNumber && detail > 1) getSelection().selectAllChildren(target);
    else if (isNumber) unlessDoubled(clicked);
    else if (target !== link && detail < 2) clicked();
  };
  return node;
}

function toggle(node, button, row) {
  const opens = button.ariaExpanded === "false";
  button.ariaExpanded = String(opens);
  if (opens) {
    state.open.add(row.name);
    node.after(detailsRow(row));
    openRows.get(row).show();
  } else {
    state.open.delete(row.name);
    state.plots.delete(row.name);
    node.querySelector(".link").href = linkTo(row.name);
    node.nextSibling.remove();
    closeRow(row);
  }
  writeAddress({ replace: Boolean(state.entry) });
}

// The gallery. Each small plot is drawn when it comes near the screen.

const gallery = byId("gallery");
let disposals = [];

function showGallery(shown) {
  for (const dispose of disposals) dispose();
  const cards = new Map(shown.map((row) => [card(row), row]));
  const watcher = new IntersectionObserver((changes) => {
    for (const { target } of changes.filter(({ isIntersecting }) => isIntersecting)) {
      watcher.unobserve(target);
      fillCard(target.querySelector(".small"), cards.get(target));
    }
  }, { rootMargin: "300px" });
  disposals = [() => watcher.disconnect()];
  gallery.replaceChildren(...cards.keys());
  for (const node of cards.keys()) watcher.observe(node);
}

function card(row) {
  const numbers = row.pvalue === null ? "" : ` p ${row.pvalueText}`;
  const node = element("a", { className: `card ${row.status}`, href: addressOf({ entry: row.name }), title: `${row.name}\n${row.remark}` },
    element("b", {}, row.name),
    element("span", {}, element("span", { className: "status" }, statusOf(row)), numbers),
    element("div", { className: "small" }),
    element("span", { className: "remark" }, row.remark));
  node.dataset.name = row.name;
  return node;
}

async function fillCard(holder, row) {
  const picture = row.chunk === undefined ? null : (await detailsOf(row)).pictures[0];
  if (!holder.isConnected) return;
  if (!picture) return holder.append(element("p", { className: "note" }, row.chunk === undefined ? NOT_HELD : "No plot"));
  let charts = [];
  const clear = () => charts.forEach(({ chart }) => chart.destroy());
  disposals.push(clear, drawnToWidth(holder, () => {
    clear();
    const view = firstView(picture);
    const panels = plotOf(picture, view).panels.filter(({ small }) => small).slice(0, picture.rulers[1] ? 1 : 2);
    charts = panels.map((panel) => drawPanel(panel, picture.rulers, view, holder.clientWidth, { panels, small: true }));
    holder.replaceChildren(...charts.map((drawn) => drawn.holder));
  }).dispose);
}
