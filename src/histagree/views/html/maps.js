// What a plot over two axes shows: the residuals, and each side's contents on one scale.

const DIVERGING = [[33, 102, 172], [146, 197, 222], [247, 247, 247], [244, 165, 130], [178, 24, 43]];
const SEQUENTIAL = [[247, 251, 255], [107, 174, 214], [8, 48, 107]];
const FAR_BELOW = [0, 224, 255];
const FAR_ABOVE = [255, 0, 200];

/** The parts of a figure, as `figure` takes them. */
function mapPlot(picture, view) {
  const { rulers, residuals, series, limit } = picture;
  const panel = (name, values, shade) => ({
    name,
    height: 300,
    small: 146,
    title: rulers[1].title,
    paint(self) {
      paintCells(self, view, rulers, values, shade);
      paintRegions(self, picture);
    },
  });
  const [low, high] = limitsInView(picture, view);
  const scaled = view.log ? Math.log : (value) => value;
  const share = (value) => (value <= low ? 0 : (scaled(value) - scaled(low)) / (scaled(high) - scaled(low)));
  const sides = series.map(({ name, values }) => ({
    ...panel("contents", values, (value) => blend(SEQUENTIAL, share(value))),
    ...(residuals && { height: 210, half: true }),
    heading: name,
  }));
  const plot = {
    panels: sides,
    key: series.length ? [ramp([[picture.quantity, ""]], SEQUENTIAL, low, high)] : [],
    switches: series.length ? { log: "log scale" } : {},
    columns: series.map((one) => [one.name, (cell) => quoted(one, cell)]),
  };
  const blinded = new Set(picture.blinded);
  if (blinded.size) plot.columns.push(["note", (cell) => (blinded.has(cell) ? "blinded" : "")]);
  if ([residuals, ...series.map(({ values }) => values)].some((values) => values?.some(Number.isNaN))) {
    plot.key.push(element("span", {}, swatch("band", "#888"), blinded.size ? "blinded, or no value" : "no value"));
  }
  if (!residuals) return plot;
  const shade = (value) => (value > limit ? FAR_ABOVE : value < -limit ? FAR_BELOW : blend(DIVERGING, (value / limit + 1) / 2));
  plot.panels.unshift({ ...panel("residuals", residuals, shade), heading: "Residual" });
  plot.columns.splice(series.length, 0, ["residual", (cell) => numeral(residuals[cell], 3)]);
  plot.note = offScaleNote(picture, limit, (cell) => cellName(rulers, cell));
  plot.key.unshift(
    ramp(picture.meaning, DIVERGING, -limit, limit),
    plot.note ? element("span", {}, swatch("area", `rgb(${FAR_BELOW})`), swatch("area", `rgb(${FAR_ABOVE})`), "off the scale") : null,
    picture.windows.length ? element("span", {}, swatch("frame", "var(--window)"), "stands out") : null);
  return plot;
}

function limitsInView({ rulers, series }, { zoom, log }) {
  let [low, high] = [Infinity, -Infinity];
  const count = binsOf(rulers[1]);
  for (const { values } of series) {
    for (let i = zoom[0][0]; i < zoom[0][1]; i++) {
      for (const value of values.subarray(i * count + zoom[1][0], i * count + zoom[1][1])) {
        if (value > (log ? 0 : -Infinity)) [low, high] = [Math.min(low, value), Math.max(high, value)];
      }
    }
  }
  if (low > high) return log ? [1, 10] : [0, 1];
  // The least content must not look like an empty bin.
  return log ? [low / 2, high] : [low === high ? Math.min(0, 2 * low) : low, high];
}

function ramp(meaning, stops, low, high) {
  const bar = element("i", { className: "ramp" });
  bar.style.background = `linear-gradient(to right, ${stops.map((rgb) => `rgb(${rgb})`)})`;
  return element("span", {}, ...typeset(meaning), ": ", element("span", { className: "number" }, resolved(low, high - low, 3), bar, resolved(high, high - low, 3)));
}

/** Cells are numbered along the last axis first. */
const cellOf = (rulers, bins) => (rulers[1] ? bins[0] * binsOf(rulers[1]) + bins[1] : bins[0]);
const binsIn = (rulers, cell) => (rulers[1] ? [Math.floor(cell / binsOf(rulers[1])), cell % binsOf(rulers[1])] : [cell]);
const cellName = (rulers, cell) => binsIn(rulers, cell).map((bin, axis) => binName(rulers[axis], bin)).join(" × ");
