// What an opened entry shows.

const NOT_HELD = "This page holds only the plots of the worst entries. Compare this run alone to see its plot.";

/** An entry's plots and words in a cell, and what disposes of them. They come in a moment later. */
function opened(row) {
  const cell = element("td");
  const figures = [];
  let wanted = true;
  if (row.chunk === undefined) {
    cell.append(element("p", {}, row.remark), element("p", { className: "note" }, NOT_HELD));
  } else {
    detailsOf(row).then((details) => {
      if (!wanted) return;
      figures.push(...details.pictures.map((picture) => figure(picture)));
      cell.append(
        element("h2", {}, ...typeset(details.title)),
        element("div", { className: "columns" },
          figures.length > 0 && element("div", { className: "figures" }, ...figures.map(({ node }) => node), pullsOf(details)),
          words(details)));
    }).catch((error) => cell.append(`This browser can't show the details: ${error}`));
  }
  return {
    node: element("tr", { className: "details" }, cell),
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

/** Every pull, the largest first, as a number and as a point over the bands of ±1 and ±2. */
function pullsOf({ pulls = [] }) {
  if (!pulls.length) return null;
  const lines = pulls.map(([name, pull]) => {
    const point = element("i", {}, pull > 3 ? "▶" : pull < -3 ? "◀" : "●");
    point.style.left = `${50 + (clamp(pull, -3, 3) * 50) / 3}%`;
    const text = `${pull < 0 ? "−" : "+"}${Math.abs(pull).toFixed(2)}`;
    return [name, text, element("span", { className: "pull", ariaHidden: "true" }, point)];
  });
  const table = tableOf([`Systematics (${counted(pulls.length)})`, "pull", "−3 to +3"], lines);
  return element("div", { className: "pulls scrolls", tabIndex: 0 }, table);
}
