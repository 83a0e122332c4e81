// uPlot gives the axes, the cursor and zooming. The bins are painted onto its canvas.

const FONT = "12px system-ui, sans-serif";
const GUTTER = 76;
const HINT = "Point at a bin to read it. Drag to zoom, and double-click to zoom out.";
const DIVERGING = [[33, 102, 172], [146, 197, 222], [247, 247, 247], [244, 165, 130], [178, 24, 43]];
const SEQUENTIAL = [[247, 251, 255], [107, 174, 214], [8, 48, 107]];

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const ends = ({ edges }) => [edges[0], edges.at(-1)].sort((a, b) => a - b);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** A figure, and a function that draws it to fit its width. */
function figure(picture) {
  const body = element("div");
  const readout = element("p", { className: "readout" }, HINT);
  const log = element("input", { type: "checkbox", onchange: () => draw() });
  const caption = element("figcaption", {}, ...(picture.grid ? ramp(picture) : key(picture, log)));
  const across = element("div", { className: "across" }, ...typeset(picture.rulers[0].title));
  let charts = [];
  const clear = () => charts.forEach((chart) => chart.destroy());
  function draw() {
    clear();
    body.replaceChildren();
    const say = (text) => (readout.textContent = text ?? HINT);
    charts = picture.grid ? [map(body, picture, say)] : panels(body, picture, log.checked, say);
  }
  return { node: element("figure", {}, caption, body, across, readout), draw, clear };
}

function key({ series }, log) {
  const entries = series.map(({ name, role }) =>
    element("span", {}, element("i", { className: `swatch ${role}` }), name));
  return [...entries, element("label", {}, log, " log scale")];
}

function ramp(picture) {
  const stops = (picture.signed ? DIVERGING : SEQUENTIAL).map((rgb) => `rgb(${rgb})`);
  const bar = element("i", { className: "ramp" });
  bar.style.background = `linear-gradient(to right, ${stops})`;
  const [low, high] = picture.limits.map((limit) => numeral(limit, 3));
  return [element("span", {}, ...typeset(picture.meaning)), element("span", {}, low, bar, high)];
}

function panels(body, picture, log, say) {
  const { rulers: [ruler], series, residuals } = picture;
  const charts = [];
  const shared = {
    ruler,
    point(chart) {
      const bin = binAt(ruler, chart.posToVal(chart.cursor.left, "x"));
      say(chart.cursor.left < 0 || bin < 0 ? null : reading(picture, bin));
    },
    zoom({ scales: { x: { min, max } } }) {
      for (const other of charts) {
        if (other.scales.x.min !== min || other.scales.x.max !== max) other.setScale("x", { min, max });
      }
    },
  };
  charts.push(chart(body, {
    ...shared,
    height: 270,
    title: [[picture.quantity, ""]],
    upper: Boolean(residuals),
    y: { distr: log ? 3 : 1, range: (self) => span(self, picture, log) },
    paint(self) {
      paintRegions(self, picture);
      for (const one of series.toReversed()) paintSeries(self, picture, one);
    },
  }));
  if (residuals) {
    const limit = 1.15 * picture.limits[1];
    charts.push(chart(body, {
      ...shared,
      height: 100,
      title: [["Residual", ""]],
      y: { range: () => [-limit, limit] },
      paint: (self) => paintResiduals(self, picture),
    }));
  }
  return charts;
}

function map(body, picture, say) {
  const { rulers: [across, up], grid, limits: [low, high] } = picture;
  const rows = up.edges.length - 1;
  const stops = picture.signed ? DIVERGING : SEQUENTIAL;
  return chart(body, {
    ruler: across,
    up,
    height: 340,
    title: up.title,
    y: scaleOf(up),
    paint(self) {
      grid.forEach((value, cell) => {
        const [i, j] = [Math.floor(cell / rows), cell % rows];
        const fill = Number.isNaN(value) ? "#8886" : blend(stops, (value - low) / (high - low || 1));
        box(self, fill, across.edges[i], across.edges[i + 1], up.edges[j], up.edges[j + 1]);
      });
      paintRegions(self, picture);
    },
    point(self) {
      const i = binAt(across, self.posToVal(self.cursor.left, "x"));
      const j = binAt(up, self.posToVal(self.cursor.top, "y"));
      if (self.cursor.left < 0 || i < 0 || j < 0) return say(null);
      const value = numeral(grid[i * rows + j], picture.signed ? 2 : 5) || "not used";
      say(`${binName(across, i)} × ${binName(up, j)}: ${value}`);
    },
  });
}

function chart(body, { ruler, up, height, title, upper, y, paint, point, zoom }) {
  const holder = element("div", { className: upper ? "chart upper" : "chart" });
  body.append(holder);
  const width = body.clientWidth;
  const look = { font: FONT, stroke: colour("faint"), grid: { show: false } };
  look.ticks = { stroke: colour("faint"), width: 1, size: 4 };
  const across = { ...look, ...ticksAcross(ruler, width - GUTTER) };
  if (upper) Object.assign(across, { size: 6, values: () => [] });
  const upward = { ...look, size: GUTTER, space: 22, ...(up ? ticksUp(up, height) : { values: numerals }) };
  if (up?.labels) upward.size = Math.max(GUTTER, 34 + widest(up.labels));
  const made = new uPlot({
    width,
    height: height + across.size,
    padding: [8, 22, 0, 0],
    legend: { show: false },
    cursor: { y: Boolean(up), points: { show: false } },
    scales: { x: { time: false, dir: scaleOf(ruler).dir, range: (_, min, max) => [min, max] }, y },
    axes: [across, upward],
    series: [{}, { paths: () => null, points: { show: false } }],
    hooks: { draw: [(self) => framed(self, paint)], setCursor: [point], setScale: zoom ? [zoom] : [] },
  }, [ends(ruler), [1, 1]], holder);
  holder.append(element("div", { className: "up" }, ...typeset(title)));
  return made;
}

function binAt({ edges }, value) {
  return edges.findIndex((edge, i) => (value - edge) * (value - edges[i + 1]) <= 0);
}

function binName({ labels, bounds, whole }, bin) {
  if (labels) return labels[bin];
  const [from, to] = [bounds[bin], bounds[bin + 1]];
  return whole && to - from === 1 ? numeral(from, 15) : `[${numeral(from, 7)}, ${numeral(to, 7)})`;
}

function reading({ rulers: [ruler], series, residuals, blinded }, bin) {
  const parts = series.map(({ name, values, below, above }) => {
    if (Number.isNaN(values[bin])) return `${name} blank`;
    const [up, down] = [above[bin], below[bin]].map((error) => numeral(error, 2));
    return `${name}: ${numeral(values[bin], Number.isInteger(values[bin]) ? 9 : 6)} ${up === down ? `± ${up}` : `+${up} −${down}`}`;
  });
  if (blinded?.includes(bin)) parts.push("blinded");
  if (residuals && !Number.isNaN(residuals[bin])) parts.push(`residual ${numeral(residuals[bin], 2)}`);
  return [binName(ruler, bin), ...parts].join("  ·  ");
}
