// What a plot along one axis shows: the contents, their ratio and the residuals.

// The sequence of ten that M. Petroff made for readers with any colour vision (arXiv:2107.02270).
const PROCESSES = ["#3f90da", "#ffa90e", "#bd1f01", "#94a4a2", "#832db6", "#a96b59", "#e76300", "#b9ac70", "#717581", "#92dadd"];
const SIGNALS = ["#e6007e", "#00a651", "#7a5cff", "#00a3b4"];
const processInk = (number) => PROCESSES[number] ?? `hsl(${(number * 137.5) % 360} 55% ${45 + 12 * (number % 3)}%)`;
const signalInk = (number) => SIGNALS[number % SIGNALS.length];

/** A series over some numbers. Over 0, it is infinite or blank, and has no errors. */
function divided(series, by) {
  const over = (numbers, other) => numbers?.map((value, i) => (by[i] < 0 && other ? other[i] : value) / (Math.abs(by[i]) || NaN));
  const values = series.values.map((value, i) => value / (by[i] + 0)); // Adding 0 takes the sign from -0.
  return { ...series, values, below: over(series.below, series.above), above: over(series.above, series.below) };
}

/** The parts of a figure, as `figure` takes them. */
function histogramPlot(picture, view) {
  const { rulers: [ruler], residuals, base } = picture;
  const inView = (list = []) => (view.perWidth ? list.map((one) => divided(one, picture.widths)) : list);
  const [series, parts, signals] = [picture.series, picture.parts, picture.signals].map(inView);
  const ratios = base === undefined ? null
    : picture.ratios ?? [1 - base, base].map((side) => divided(picture.series[side], picture.series[base].values));
  const panels = [contentsPanel(picture, view, series, parts, signals)];
  if (ratios) panels.push(ratioPanel(picture, view, ...ratios));
  if (residuals) panels.push(residualPanel(picture, view));
  else if (!ratios) panels[0].small += 42;
  else panels[1].small = 36;
  for (const panel of panels.slice(0, -1)) panel.upper = true;
  const column = (one) => [one.name, (bin) => quoted(one, bin)];
  const blinded = new Set(picture.blinded);
  const stands = (bin) => picture.windows?.some(([[first, stop]]) => bin >= first && bin < stop);
  return {
    panels,
    key: histogramKey(picture),
    switches: { log: "log scale", ...(picture.widths && { perWidth: "per width" }) },
    columns: [
      ...series.map(column),
      ...(ratios ? [column({ ...ratios[0], name: base ? "ratio" : "data / prediction", digits: 4 })] : []),
      ...(residuals ? [["residual", (bin) => numeral(residuals[bin], 3)]] : []),
      ...[...parts.toReversed(), ...signals].map(column),
      ...(blinded.size || picture.windows?.length ? [["note", (bin) => (blinded.has(bin) ? "blinded" : stands(bin) ? "stands out" : "")]] : []),
    ],
    note: residuals && offScaleNote(picture, 1.15 * picture.limit, (bin) => binName(ruler, bin)),
  };
}

function histogramKey({ series, parts = [], signals = [], band, windows, blinded, base, residuals }) {
  const entry = (shape, ink, name) => element("span", {}, swatch(shape, ink), name);
  return [
    ...series.map(({ name, role, style }) =>
      (style === "area" && parts.length ? entry("line", "var(--ink)", name) : entry(style, `var(--${role})`, name))),
    ...parts.toReversed().map(({ name, colour: number }) => entry("area", processInk(number), name)),
    ...signals.map(({ name }, number) => entry("dashes", signalInk(number), name)),
    band && series.some((one) => one.style !== "points" && one.above.some((error) => error > 0))
      ? entry("band", parts.length ? "var(--ink)" : "var(--second)", band) : null,
    windows?.length ? entry("band", "var(--window)", "stands out") : null,
    blinded?.length ? entry("band", "#888", "blinded") : null,
    // Where the data are the reference, the residuals run against the ratio.
    base === 0 && residuals && element("span", {}, "Residuals are positive where the prediction is higher."),
  ];
}

/** In words, the residuals beyond a limit, the largest first. */
function offScaleNote({ residuals }, limit, name) {
  const beyond = [];
  residuals.forEach((value, bin) => Math.abs(value) > limit && beyond.push(bin));
  beyond.sort((a, b) => Math.abs(residuals[b]) - Math.abs(residuals[a]) || 0);
  const told = beyond.slice(0, 3).map((bin) => `${numeral(residuals[bin], 3)} in the bin ${name(bin)}`).join("; ");
  return told && `Residuals off the scale: ${told}${beyond.length > 3 ? `; and ${counted(beyond.length - 3)} more` : ""}.`;
}

/** Each part with the heights between which it lies. Negative contents hang below zero. */
function stacked(parts, log) {
  const total = ({ values }) => values.reduce((sum, value) => sum + (value || 0), 0);
  // On top of a large component, a small one could not be seen on a log scale.
  const order = log ? parts.toSorted((a, b) => total(a) - total(b)) : parts;
  const [ups, downs] = [0, 0].map(() => new Float64Array(parts[0]?.values.length ?? 0));
  return order.map((part) => ({
    ink: processInk(part.colour),
    from: part.values.map((value, bin) => (value < 0 ? downs : ups)[bin]),
    values: part.values.map((value, bin) => ((value < 0 ? downs : ups)[bin] += value || 0)),
  }));
}

function contentsPanel(picture, view, series, parts, signals) {
  const { rulers: [ruler], estimates } = picture;
  const stack = stacked(parts, view.log);
  const curve = picture.curve && curveOf(picture, view);
  const unit = ruler.title.map(([text]) => text).join("").match(/\[([^\][]+)\]$/)?.[1];
  const others = [...stack, ...signals, ...(curve ? [{ values: curve.peaks }] : [])];
  return {
    name: "contents",
    height: 250,
    small: 104,
    title: [[picture.quantity + (view.perWidth ? ` / ${unit ?? "bin width"}` : ""), ""]],
    scale: valueScale(...span(view, series, others, estimates), view.log),
    paint(self) {
      paintRegions(self, picture);
      for (const { ink, from, values } of stack) paintBoxes(self, view, ruler, values, (to, bin) => [ink, from[bin], to]);
      for (const one of series.filter(({ style }) => style !== "points")) {
        const ink = colour(stack.length ? "ink" : one.role);
        if (one.style === "area" && !stack.length) paintBoxes(self, view, ruler, one.values, (to) => [`${ink}1c`, 0, to]);
        paintBand(self, view, ruler, one, `${ink}${stack.length ? 44 : 55}`);
        stroke(self, curve ? curve.path(self) : outline(self, view, ruler, one.values), ink, one.style === "line" ? 1.8 : 1.1);
      }
      signals.forEach(({ values }, number) => stroke(self, outline(self, view, ruler, values), signalInk(number), 2, [6, 3]));
      const dotted = series.filter(({ style }) => style === "points");
      dotted.forEach((one, i) => paintPoints(self, view, ruler, one, colour(one.role), dotted.length > 1 ? 0.24 * i - 0.12 : 0));
    },
  };
}

/** A function, which comes as equally many points in each bin. */
function curveOf({ curve: [xs, heights], rulers: [ruler], widths }, view) {
  const count = xs.length / binsOf(ruler);
  const ys = view.perWidth ? heights.map((y, i) => y / widths[Math.floor(i / count)]) : heights;
  return {
    peaks: ruler.edges.slice(1).map((_, bin) => Math.max(...ys.subarray(bin * count, (bin + 1) * count))),
    path(self) {
      const path = new Path2D();
      ys.forEach((y, i) => Number.isNaN(y) || path.lineTo(...place(self, xs[i], y)));
      return path;
    },
  };
}

/** The range that holds all that is in view. On a log scale, the tails of `others` may fall out. */
function span(view, series, others, estimates) {
  let [least, low, high] = [Infinity, Infinity, -Infinity];
  for (const one of [...series, ...others]) {
    eachBin(view, one.values, (value, bin) => {
      if (view.log && value <= 0) return;
      if (!view.log || series.includes(one)) least = Math.min(least, value);
      low = Math.min(low, value - (one.below?.[bin] ?? 0));
      high = Math.max(high, value + (one.above?.[bin] ?? 0));
    });
  }
  if (least === Infinity) return view.log ? [1, 10] : [0, 1];
  if (view.log) {
    const margin = Math.max((high / least) ** 0.04, 1.05);
    return [least / margin ** 2, high * margin];
  }
  if (!estimates && least >= 0) return [0, 1.06 * high || 1];
  const margin = 0.06 * (high - low || Math.abs(high) || 1);
  return [low - margin, high + margin];
}

function ratioPanel(picture, view, ratio, band) {
  const { rulers: [ruler] } = picture;
  let reach = 0;
  eachBin(view, ratio.values, (value, bin) => (reach = Math.max(reach, Math.abs(value - 1) + ratio.above[bin] / 2 || 0)));
  const half = Math.min(1.3 * reach, 1.2) || 1;
  return {
    name: "ratio",
    height: 86,
    title: [[picture.base ? "Ratio" : "Data / pred.", ""]],
    scale: valueScale(Math.max(1 - half, -0.1), 1 + half),
    paint(self) {
      paintRegions(self, picture);
      paintBand(self, view, ruler, band, picture.parts ? `${colour("ink")}33` : `${colour("second")}55`);
      box(self, colour("faint"), ...ends(ruler), 1, 1);
      paintPoints(self, view, ruler, ratio, colour("first"));
      paintOffScale(self, view, ruler, ratio.values);
    },
  };
}

function residualPanel(picture, view) {
  const { rulers: [ruler], residuals, limit } = picture;
  return {
    name: "residuals",
    height: 86,
    small: 36,
    title: [["Residual", ""]],
    scale: valueScale(-1.15 * limit, 1.15 * limit),
    paint(self) {
      const [usual, large] = [colour("faint"), colour("bad")];
      for (const reach of [1, 2]) box(self, "#8882", ...ends(ruler), -reach, reach);
      paintRegions(self, picture);
      paintBoxes(self, view, ruler, residuals, (value) => [Math.abs(value) > 3 ? large : usual, 0, value]);
      paintOffScale(self, view, ruler, residuals);
    },
  };
}
