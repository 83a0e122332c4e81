// One histogram's significance and size against the run, beside the grid.

const TREND_HINT = BY_TOUCH ? "Tap a run to open its plot." : "Point at a run to read it. A click opens its plot.";
/** Beyond this Z, a run is drawn at the top. Or one gross run would flatten all others. */
const HIGHEST_Z = 10;
let trend = null;

/** Offer the histograms in which something matches, the worst first, and draw the chosen one. */
function showTrend(names, matches) {
  const tested = matches.filter((row) => row.run !== null && row.pvalue !== null).sort((a, b) => a.rank - b.rank);
  const histograms = [...new Set(tested.map((row) => row.histogram))];
  const select = byId("trend-of");
  const chosen = select.value === "" ? histograms[0] : Number(select.value);
  select.replaceChildren(...histograms.map((number) =>
    element("option", { value: number, selected: number === chosen }, names.histograms[number] || "the histogram")));
  select.onchange = () => {
    trend?.dispose();
    trend = histograms.length ? trendOf(names, Number(select.value)) : null;
    byId("trend-plot").replaceChildren(trend?.node ?? "");
    trend?.refit(); // At once, or what is below it would move after a link has scrolled there.
  };
  byId("trend").hidden = !histograms.length;
  select.onchange();
}

/** What differs without a test, as an empty histogram does, is beyond doubt. */
function significanceOf(row) {
  if (row.pvalue !== null) return Math.min(row.z, HIGHEST_Z);
  return row.status === "differs" ? HIGHEST_Z : null;
}

/** It has every run, whatever the filters, since those that agree show what is usual. */
function trendOf(names, histogram) {
  const byRun = new Map(rows.filter((row) => row.histogram === histogram).map((row) => [row.run, row]));
  const entries = names.runs.map((_, run) => byRun.get(run));
  const edges = Float64Array.from({ length: entries.length + 1 }, (_, edge) => edge);
  const favoured = [...byRun.values()].filter((row) => row.failed).map((row) => row.run);
  const ruler = { edges, bounds: edges, favoured, labels: names.runs, title: [] };
  const view = { zoom: [[0, entries.length]] };

  function panelOf(name, title, valueOf, least) {
    const values = entries.map((row) => (row ? valueOf(row) ?? NaN : NaN));
    const top = values.reduce((most, value) => (value > most ? value : most), least);
    const of = (failing) => Float64Array.from(values, (value, run) => (entries[run]?.failed === failing ? value : NaN));
    return {
      name, height: 110, title: [[title, ""]], scale: valueScale(-0.06 * top, 1.08 * top),
      paint(chart) {
        paintPoints(chart, view, ruler, { values: of(false), ink: colour("second") });
        paintPoints(chart, view, ruler, { values: of(true), ink: colour("bad") });
      },
    };
  }
  const panels = [
    { ...panelOf("significances", `Z, up to ${HIGHEST_Z}`, significanceOf, 4), upper: true },
    panelOf("sizes", "Size, %", (row) => (row.pvalue === null || row.size === null ? null : 100 * row.size), 0.01),
  ];

  const body = element("div", { role: "img", ariaLabel: "The significance and the size of each run. The grid and the table have their numbers." });
  const reading = element("p", { className: "note" }, TREND_HINT);
  function ready(chart) {
    const runAt = ({ offsetX }) => clamp(binAt(ruler, chart.posToVal(offsetX, "x")), 0, entries.length - 1);
    chart.over.onpointermove = (event) => {
      const run = runAt(event);
      const row = entries[run];
      const numbers = row && row.pvalue !== null ? [`Z: ${row.z}`, `size: ${row.sizeText}`] : [];
      reading.textContent = [names.runs[run], row ? statusOf(row) : "no entry", ...numbers, row?.remark].filter(Boolean).join("  ·  ");
    };
    chart.over.onclick = (event) => entries[runAt(event)] && (location.hash = addressOf({ entry: entries[runAt(event)].name }));
  }

  let charts = [];
  const clear = () => charts.forEach(({ chart }) => chart.destroy());
  const fit = drawnToWidth(body, () => {
    clear();
    charts = panels.map((panel) => drawPanel(panel, [ruler], view, body.clientWidth, { panels, ready }));
    body.replaceChildren(...charts.map(({ holder }) => holder));
  });
  return {
    node: element("div", {}, body, reading),
    refit: fit.refit,
    dispose() {
      fit.dispose();
      clear();
    },
  };
}
