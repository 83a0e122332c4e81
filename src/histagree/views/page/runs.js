// The grid of runs by histograms. It is a map, and is read and zoomed as one.

const GRID_HINT = BY_TOUCH
  ? `Tap a cell to open its plot. ${HOW_TO_ZOOM}`
  : `Point at a cell, or use the arrow keys, to read it. A click or Enter opens its plot. ${HOW_TO_ZOOM}`;
const MOST_FAILING = 10;

/** From the least to the most pressing: each status, its colours, and the Z at either end. */
const SHADES = [
  ["skipped", [[225, 225, 225]]],
  ["identical", [[205, 233, 216]]],
  ["agrees", [[244, 247, 250], [120, 156, 196]], 0, 5],
  ["inconclusive", [[226, 214, 170]]],
  ["expected", [[160, 120, 215]]],
  ["unproven", [[190, 150, 60]]],
  ["missing", [[240, 200, 60]]],
  ["differs", [[250, 140, 70], [165, 0, 30]], 3, 10],
  ["error", [[225, 0, 170]]],
];
const ranks = new Map(SHADES.map(([status], rank) => [status, rank]));
let grid = null;

/** Show the runs and the histograms in which something matches, in the view of the address. */
function showGrid(names, matches) {
  const inGrid = matches.filter((row) => row.run !== null).sort((a, b) => a.rank - b.rank);
  if (grid?.rows.length !== inGrid.length || grid.rows.some((row, i) => row !== inGrid[i])) {
    grid?.dispose();
    const blank = matches.length < rows.length ? "no entry that matches" : "no entry";
    grid = inGrid.length ? gridOf(names, inGrid, blank) : { node: "Nothing matches.", show() {}, dispose() {} };
    grid.rows = inGrid;
    byId("grid").replaceChildren(grid.node);
  }
  grid.show(state.plots.get(GRID)?.[0] ?? "");
}

function gridOf(names, rows, blank) {
  const [across, up] = [["run", names.runs], ["histogram", names.histograms]].map(([key, labels]) => {
    const used = [...new Set(rows.map((row) => row[key]))].sort((a, b) => a - b);
    const bins = new Map(used.map((number, bin) => [number, bin]));
    const edges = Float64Array.from({ length: used.length + 1 }, (_, edge) => edge);
    const favoured = [...new Set(rows.filter((row) => row.failed).map((row) => bins.get(row[key])))];
    return { edges, bounds: edges, bins, favoured, labels: used.map((number) => labels[number] || "(the whole run)"), title: [], downwards: key !== "run" };
  });
  const rulers = [across, up];
  const cells = new Map(rows.map((row) => [cellOf(rulers, [across.bins.get(row.run), up.bins.get(row.histogram)]), row]));
  // What befell a whole run, such as a file that can't be read, colours its whole column.
  for (const row of rows.filter(({ histogram }) => !names.histograms[histogram])) {
    for (const bin of up.bins.values()) {
      const cell = cellOf(rulers, [across.bins.get(row.run), bin]);
      if (!cells.has(cell)) cells.set(cell, row);
    }
  }
  // One number orders the cells by their status, and then by Z, which is below 100. What differs
  // without a test, as an empty histogram does, is beyond doubt.
  const values = new Float64Array(binsOf(across) * binsOf(up)).fill(NaN);
  for (const [cell, row] of cells) values[cell] = 100 * ranks.get(row.status) + (row.status === "differs" && row.pvalue === null ? 99 : row.z);
  const present = new Set(rows.map(({ status }) => status));
  const key = SHADES.filter(([status]) => present.has(status)).reverse().map(([status, stops, low, high]) => (high
    ? ramp([[`${status}, Z`, ""]], stops, low, high)
    : element("span", {}, swatch("area", `rgb(${stops[0]})`), statusOf({ status }))));
  if (cells.size < values.length) key.push(element("span", {}, swatch("band", "#888"), blank));
  const ofRow = (text) => (cell) => (cells.has(cell) ? text(cells.get(cell)) : "");
  return figure({ rulers }, (view) => keepView(GRID, 0, view), (_, view) => ({
    panels: [{
      name: "runs",
      height: clamp(22 * binsOf(up), 60, 560) + 8,
      title: [],
      paint(chart) {
        paintCells(chart, view, rulers, values, shadeOfCell);
        paintGridLines(chart, view);
      },
    }],
    key,
    switches: {},
    hint: GRID_HINT,
    weights: values,
    columns: [
      ["", (cell) => ofRow(statusOf)(cell) || blank],
      ["p", ofRow((row) => row.pvalueText)],
      ["Z", ofRow((row) => (row.z ? `${row.pvalue === 0 ? "over " : ""}${row.z}` : ""))],
      ["adjusted p", ofRow((row) => row.adjustedText)],
      ["", ofRow((row) => row.remark)],
    ],
    pick(cell) {
      if (!cells.has(cell)) return;
      keepPlace();
      location.hash = linkTo(cells.get(cell).name);
    },
  }));
}

function shadeOfCell(value) {
  const [, stops, low, high] = SHADES[Math.floor(value / 100)];
  return high ? blend(stops, ((value % 100) - low) / (high - low)) : stops[0];
}

/** Lines between the cells, where those are large enough. */
function paintGridLines(chart, { zoom: [[left, right], [top, bottom]] }) {
  const roomy = (count, pixels) => pixels / count >= 8 * uPlot.pxRatio;
  const ink = colour("page");
  for (let x = left; x < right && roomy(right - left, chart.bbox.width); x++) box(chart, ink, x, x, top, bottom);
  for (let y = top; y < bottom && roomy(bottom - top, chart.bbox.height); y++) box(chart, ink, left, right, y, y);
}

/** A link to each histogram that fails run after run, and to each run in which something else fails. */
function listFailingRuns({ runs, failing, failures }) {
  const lead = `${counted(failing)} of ${counted(runs.length)} runs ${failing === 1 ? "has" : "have"} entries that fail:`;
  const items = failures.slice(0, MOST_FAILING).map(([text, choices]) => element("a", { href: addressOf(choices) }, text));
  if (failures.length > MOST_FAILING) items.push(`and ${counted(failures.length - MOST_FAILING)} more`);
  byId("failing").append(
    element("p", {}, failing ? lead : "No run has an entry that fails."),
    element("ul", {}, ...items.map((item) => element("li", {}, item))));
}
