// The painter of a picture. views/picture/description.py says what one holds, and packing.py how it
// comes here. Its layers, their order and their limits are all chosen there. Only a zoomed view has
// limits of its own, as Python can't know which bins a reader will look at.

// The sequence of ten that M. Petroff made for readers with any colour vision (arXiv:2107.02270).
const PROCESSES = ["#3f90da", "#ffa90e", "#bd1f01", "#94a4a2", "#832db6", "#a96b59", "#e76300", "#b9ac70", "#717581", "#92dadd"];
const SIGNALS = ["#e6007e", "#00a651", "#7a5cff", "#00a3b4"];
const TOLERANCE = "#2ca25f";
const DIVERGING = [[33, 102, 172], [146, 197, 222], [247, 247, 247], [244, 165, 130], [178, 24, 43]];
const SEQUENTIAL = [[247, 251, 255], [107, 174, 214], [8, 48, 107]];
const FAR_BELOW = [0, 224, 255];
const FAR_ABOVE = [255, 0, 200];
/** The bar of a residual beyond this is in colour. */
const LARGE_RESIDUAL = 3;

const wholeZoom = ({ rulers }) => rulers.map((ruler) => [0, binsOf(ruler)]);
const firstView = (picture) => ({ zoom: wholeZoom(picture), log: picture.startsLog });
const isZoomed = (picture, view) => String(view.zoom) !== String(wholeZoom(picture));

/** The parts of a figure, as `figure` takes them. */
function plotOf(picture, view) {
  const series = seriesOf(picture, view);
  const plot = (picture.rulers[1] ? mapPlot : layerPlot)(picture, view, series);
  plot.columns = picture.columns.map(([heading, index, digits]) => [heading, (cell) => valueWithErrors(series[index], cell, digits)]);
  const blinded = new Set(picture.blinded);
  const standsOut = (cell) => picture.windows.some((box) =>
    binsIn(picture.rulers, cell).every((bin, axis) => bin >= box[axis][0] && bin < box[axis][1]));
  if (blinded.size || picture.windows.length) {
    plot.columns.push(["note", (cell) => (blinded.has(cell) ? "blinded" : standsOut(cell) ? "stands out" : "")]);
  }
  if (plot.residuals) plot.note = offScaleNote(picture, plot.residuals);
  plot.weights = plot.residuals?.values;
  return plot;
}

/** The picture's series, with its quotients worked out, and its contents per width if wanted. */
function seriesOf({ series, panels, perWidth }, view) {
  const relative = panels.filter(({ name }) => name !== "contents").flatMap(({ layers = [] }) => layers.map((layer) => layer.series));
  return series.map((stored, index) => {
    if ("over" in stored) return divided(series[stored.of], series[stored.over].values);
    return view.perWidth && !relative.includes(index) ? divided(stored, perWidth.widths) : stored;
  });
}

/** A series over some numbers. Over 0, it is infinite or blank, and has no errors. */
function divided({ values, below, above }, divisors) {
  const bar = (own, opposite) => own?.map((length, bin) => (divisors[bin] < 0 ? opposite[bin] : length) / (Math.abs(divisors[bin]) || NaN));
  // Adding 0 takes the sign from -0.
  return { values: values.map((value, bin) => value / (divisors[bin] + 0)), below: bar(below, above), above: bar(above, below) };
}

/** In words, the residuals beyond their scale, the largest first. */
function offScaleNote({ rulers }, { values, limit }) {
  const beyond = [];
  values.forEach((value, cell) => Math.abs(value) > limit && beyond.push(cell));
  beyond.sort((a, b) => Math.abs(values[b]) - Math.abs(values[a]) || 0);
  const named = beyond.slice(0, 3).map((cell) => `${numeral(values[cell], 3)} in the bin ${cellName(rulers, cell)}`).join("; ");
  return named && `Residuals off the scale: ${named}${beyond.length > 3 ? `; and ${counted(beyond.length - 3)} more` : ""}.`;
}

const keyEntry = (shape, ink, label) => element("span", {}, swatch(shape, ink), label);

// Panels along one axis.

/** How each mark is painted, from the back to the front. */
const MARKS = {
  tolerance(chart, view, ruler, { values, below, above }) {
    paintBoxes(chart, view, ruler, values, (value, bin) => [`${TOLERANCE}44`, value - below[bin], value + above[bin]]);
  },
  sigmas(chart, view, ruler) {
    for (const reach of [1, 2]) box(chart, "#8882", ...ends(ruler), -reach, reach);
  },
  area(chart, view, ruler, { values, floors, ink, isProcess }) {
    paintBoxes(chart, view, ruler, values, (top, bin) => [isProcess ? ink : `${ink}1c`, floors[bin], top]);
    if (!isProcess) stroke(chart, outline(chart, view, ruler, values), ink, 1.1);
  },
  bars(chart, view, ruler, { values }) {
    const [usual, large] = [colour("faint"), colour("bad")];
    paintBoxes(chart, view, ruler, values, (value) => [Math.abs(value) > LARGE_RESIDUAL ? large : usual, 0, value]);
  },
  band(chart, view, ruler, { values, below, above, ink }) {
    if (below) paintBoxes(chart, view, ruler, values, (value, bin) => [`${ink}44`, value - below[bin], value + above[bin]]);
  },
  unity: (chart, view, ruler) => box(chart, colour("faint"), ...ends(ruler), 1, 1),
  steps: (chart, view, ruler, { values, ink }) => stroke(chart, outline(chart, view, ruler, values), ink, 1.1),
  dashes: (chart, view, ruler, { values, ink }) => stroke(chart, outline(chart, view, ruler, values), ink, 1.1, [6, 3]),
  line(chart, view, ruler, { values, curve, ink }) {
    stroke(chart, curve ? curvePath(chart, ruler, curve) : outline(chart, view, ruler, values), ink, 1.8);
  },
  signal: (chart, view, ruler, { values, ink }) => stroke(chart, outline(chart, view, ruler, values), ink, 2, [6, 3]),
  dots: paintPoints,
  points: paintPoints,
};
const SWATCHES = { steps: "line", signal: "dashes" };

function layerPlot(picture, view, series) {
  const panels = picture.panels.map((panel) => layerPanel(picture, panel, view, series));
  for (const panel of panels.slice(0, -1)) panel.upper = true;
  // A card of the gallery has the contents and the last panel.
  panels.at(-1).small = 36;
  panels[0].small = panels.length > 1 ? 104 : 146;
  const residuals = panels.find(({ name }) => name === "residuals");
  return {
    panels,
    key: [
      ...panels[0].layers.filter(({ label }) => label !== undefined).map(({ mark, ink, label }) => keyEntry(SWATCHES[mark] ?? mark, ink, label)),
      ...panels.flatMap(({ layers }) => layers).filter(({ mark }) => mark === "tolerance").map(({ label }) => keyEntry("band", TOLERANCE, label)),
      picture.windows.length && keyEntry("band", "var(--window)", "stands out"),
      picture.blinded?.length && keyEntry("band", "#888", "blinded"),
      ...picture.notes.map((note) => element("span", {}, note)),
    ],
    switches: { log: "log scale", ...(picture.perWidth && { perWidth: "per width" }) },
    residuals: residuals && { values: residuals.layers.find(({ values }) => values).values, limit: residuals.scale.high },
  };
}

function layerPanel(picture, panel, view, series) {
  const { name } = panel;
  const [ruler] = picture.rulers;
  const { title, linear, log } = name === "contents" && view.perWidth ? picture.perWidth : panel;
  const isLog = Boolean(view.log && log);
  const { limits, order } = isLog ? log : linear;
  const layers = order.map((index) => panel.layers[index]).map((layer) => ({
    ...layer,
    ...series[layer.series],
    ink: inkOf(layer),
    isProcess: layer.ink?.[0] === "process",
    curve: layer.curve && view.perWidth ? curvePerWidth(layer.curve, picture.perWidth.widths) : layer.curve,
  }));
  pile(layers.filter(({ mark }) => mark === "area"));
  const refits = name !== "residuals" && isZoomed(picture, view);
  return {
    name,
    title,
    layers,
    height: name === "contents" ? 250 : 86,
    scale: valueScale(...(refits ? zoomedLimits(panel.zoomLimits ?? limits, layers, view, isLog) : limits), isLog),
    paint(chart) {
      paintRegions(chart, picture);
      for (const [mark, paint] of Object.entries(MARKS)) {
        for (const layer of layers) if (layer.mark === mark) paint(chart, view, ruler, layer);
      }
      for (const { arrows, values } of layers) if (arrows) paintOffScale(chart, view, ruler, values);
    },
  };
}

function inkOf({ mark, ink: [palette, number] = [] }) {
  if (palette === "process") return PROCESSES[number] ?? `hsl(${(number * 137.5) % 360} 55% ${45 + 12 * (number % 3)}%)`;
  if (palette === "signal") return SIGNALS[number % SIGNALS.length];
  return colour(number || mark === "area" ? "second" : "first");
}

/** Lift each area onto those after it. Negative contents hang below zero. */
function pile(areas) {
  const [ups, downs] = [0, 0].map(() => new Float64Array(areas[0]?.values.length ?? 0));
  for (const area of areas.toReversed()) {
    area.floors = area.values.map((value, bin) => (value < 0 ? downs : ups)[bin]);
    area.values = area.values.map((value, bin) => ((value < 0 ? downs : ups)[bin] += value || 0));
  }
}

function curvePerWidth({ heights }, widths) {
  const count = heights.length / widths.length;
  return { heights: heights.map((height, point) => height / widths[Math.floor(point / count)]), breaks: [] };
}

/** The described limits, narrowed to the bins in view. A linear scale that starts at 0 keeps it. */
function zoomedLimits([bottom, top], layers, view, isLog) {
  let [low, high] = [Infinity, -Infinity];
  const hold = (from, to) => ([low, high] = [Math.min(low, from), Math.max(high, to)]);
  for (const { mark, values, below, above, curve } of layers) {
    if (mark === "unity") hold(1, 1);
    if (!values) continue;
    const count = curve && curve.heights.length / values.length;
    eachBin(view, values, (value, bin) => {
      if (isLog && value <= 0) return;
      hold(isLog ? value : value - (below?.[bin] || 0), value + (above?.[bin] || 0));
      if (curve) hold(value, Math.max(...curve.heights.subarray(bin * count, (bin + 1) * count)) || value);
    });
  }
  if (isLog && high > 0) bottom = Math.min(bottom, high / 1e3); // Slivers show where nothing else does.
  [low, high] = [Math.max(low, bottom), Math.min(high, top)];
  if (!(low <= high)) return [bottom, top];
  if (isLog) {
    const factor = Math.max((high / low) ** 0.06, 1.05);
    return [Math.max(low / factor ** 2, bottom), Math.min(high * factor, top)];
  }
  if (bottom === 0) low = 0;
  const margin = 0.06 * (high - low || top - bottom);
  return [Math.max(low - margin, bottom), Math.min(high + margin, top)];
}

// Maps over two axes: the residuals, and each side's contents on one scale.

function mapPlot(picture, view, series) {
  const { rulers } = picture;
  const residuals = picture.panels.find(({ name }) => name === "residuals");
  const sides = picture.panels.filter(({ name }) => name === "contents");
  const valuesOf = (map) => series[map.series].values;
  const panel = (map, heading, shade) => ({
    name: map.name,
    heading,
    title: rulers[1].title,
    height: 300,
    small: 146,
    paint(chart) {
      paintCells(chart, view, rulers, valuesOf(map), shade);
      paintRegions(chart, picture);
    },
  });
  const plot = { panels: [], key: [], switches: {} };

  if (residuals) {
    const [values, [low, high]] = [valuesOf(residuals), residuals.linear.limits];
    const shade = (value) => (value > high ? FAR_ABOVE : value < low ? FAR_BELOW : blend(DIVERGING, (value - low) / (high - low)));
    plot.residuals = { values, limit: high };
    plot.panels.push(panel(residuals, "Residual", shade));
    plot.key.push(
      ramp(residuals.title, DIVERGING, low, high),
      values.some((value) => Math.abs(value) > high)
        && element("span", {}, swatch("area", `rgb(${FAR_BELOW})`), swatch("area", `rgb(${FAR_ABOVE})`), "off the scale"),
      picture.windows.length && keyEntry("frame", "var(--window)", "stands out"));
  }
  if (sides.length) {
    const { limits } = sides[0][view.log ? "log" : "linear"];
    const [low, high] = isZoomed(picture, view) ? zoomedColourLimits(limits, sides.map(valuesOf), rulers, view) : limits;
    const along = view.log ? Math.log : (value) => value;
    const shade = (value) => blend(SEQUENTIAL, value <= low ? 0 : (along(value) - along(low)) / (along(high) - along(low)));
    const layout = residuals && { height: 210, half: true };
    plot.panels.push(...sides.map((side, index) => ({ ...panel(side, picture.columns[index][0], shade), ...layout })));
    plot.key.push(ramp(sides[0].title, SEQUENTIAL, low, high));
    plot.switches.log = "log scale";
  }
  if (picture.panels.some((map) => valuesOf(map).some(Number.isNaN))) {
    plot.key.push(keyEntry("band", "#888", picture.blinded?.length ? "blinded, or no value" : "no value"));
  }
  return plot;
}

/** The described limits, narrowed to the cells in view if those differ. */
function zoomedColourLimits(limits, maps, rulers, { zoom: [[left, right], [bottom, top]], log }) {
  let [low, high] = [Infinity, -Infinity];
  for (const values of maps) {
    for (let column = left; column < right; column++) {
      for (const value of values.subarray(cellOf(rulers, [column, bottom]), cellOf(rulers, [column, top]))) {
        if (value > (log ? 0 : -Infinity)) [low, high] = [Math.min(low, value), Math.max(high, value)];
      }
    }
  }
  // On a log scale, the least content must not look like an empty bin.
  return low < high ? [log ? low / 2 : low, high] : limits;
}

/** A scale of colours, for the key. */
function ramp(meaning, stops, low, high) {
  const bar = element("i", { className: "ramp" });
  bar.style.background = `linear-gradient(to right, ${stops.map((rgb) => `rgb(${rgb})`)})`;
  const [from, to] = [low, high].map((limit) => numeralToShow(limit, high - low, 3));
  return element("span", {}, ...typeset(meaning), ": ", element("span", { className: "number" }, from, bar, to));
}
