// One panel of a plot, as a chart. uPlot gives its axes and the drag; painting.js fills its canvas.

const binsOf = ({ edges }) => edges.length - 1;
const centre = ({ edges, points }, bin) => points?.[bin] ?? (edges[bin] + edges[bin + 1]) / 2;
const ends = ({ edges }) => [edges[0], edges.at(-1)].sort((a, b) => a - b);

/** The scale that shows the bins from `first` up to `stop`. */
function scaleOf({ edges, downwards }, [first, stop]) {
  const dir = (edges.at(-1) < edges[0]) !== Boolean(downwards) ? -1 : 1;
  return { time: false, dir, range: () => ends({ edges: [edges[first], edges[stop]] }) };
}

/** The bin at a position. Beyond the ends, it is the nearest. */
function binAt({ edges }, position) {
  const sign = Math.sign(edges.at(-1) - edges[0]);
  const stop = edges.findIndex((edge) => sign * edge > sign * position);
  return stop < 0 ? edges.length - 2 : Math.max(stop - 1, 0);
}

function binName({ labels, bounds, whole, points }, bin) {
  if (labels) return labels[bin];
  if (points) return `at ${numeral(points[bin], 7)}`;
  const [from, to] = [bounds[bin], bounds[bin + 1]];
  if (whole && to - from === 1) return numeral(from, 15);
  const digits = clamp(Math.ceil(Math.log10(Math.abs(from / (to - from)))) + 2 || 0, 7, 16);
  return `[${numeral(from, digits)}, ${numeral(to, digits)})`;
}

/** Cells are numbered along the last axis first. */
const cellOf = (rulers, bins) => (rulers[1] ? bins[0] * binsOf(rulers[1]) + bins[1] : bins[0]);
const binsIn = (rulers, cell) => (rulers[1] ? [Math.floor(cell / binsOf(rulers[1])), cell % binsOf(rulers[1])] : [cell]);
const cellName = (rulers, cell) => binsIn(rulers, cell).map((bin, axis) => binName(rulers[axis], bin)).join(" × ");

const numerals = (places) => places.map((place) => numeral(place, 12));
const edgeNumeral = (edge) => numeral(edge, Math.abs(edge) < 1e3 ? 4 : 7);
const shortened = (label) => (label.length > 22 ? `${label.slice(0, 9)}…${label.slice(-12)}` : label);
const widest = (labels) => 7 * labels.reduce((most, label) => Math.max(most, shortened(label).length), 1);

function ticksAcross(ruler, [first, stop], room, small) {
  const space = Math.max(small ? 32 : 50, (small ? 12 : 24) + widest(ends(ruler).map((end) => numeral(end, Math.abs(end) < 1e4 ? 3 : 11))));
  if (ruler.toScale) return { size: 26, space, ...ticksToScale(ruler) };
  const texts = ruler.labels ?? Array.from(ruler.bounds, edgeNumeral);
  const need = widest(texts) + 12;
  if (!ruler.labels || need * (stop - first) <= room) return { size: 26, ...ticksByBin(ruler, room / need) };
  return { size: need + 6, rotate: 90, ...ticksByBin(ruler, room / 14) };
}

function ticksUp(ruler, room) {
  return ruler.toScale ? ticksToScale(ruler) : ticksByBin(ruler, room / 13);
}

/** The outer and inner edge, and the sign, of each bin that reaches to infinity. */
function openEnds({ edges, bounds }) {
  return [[0, 1], [-1, -2]]
    .filter(([outer]) => !Number.isFinite(bounds.at(outer)))
    .map(([outer, inner]) => [edges.at(outer), edges.at(inner), bounds.at(outer)]);
}

/** Round coordinates along the finite part, and infinity at the end of each open bin. */
function ticksToScale(ruler) {
  const open = new Map(openEnds(ruler).map(([outer, , bound]) => [outer, bound]));
  const [low, high] = ends({ edges: ruler.edges.filter((edge) => !open.has(edge)) });
  return {
    splits(_, __, min, max, step) {
      const places = [...open.keys()].filter((at) => at >= min && at <= max);
      const last = Math.min(max, high) / step + 1e-6;
      for (let n = Math.ceil(Math.max(min, low) / step - 1e-6); n <= last && n + 1 > n; n++) {
        const crowded = [...open.keys()].some((at) => Math.abs(at - n * step) < step / 2);
        if (!crowded && (!ruler.whole || Number.isInteger(n * step))) places.push(n * step);
      }
      return places;
    },
    values: (_, places) => numerals(places.map((at) => open.get(at) ?? at)),
  };
}

/** The bins' labels, or else their edges, as many as there is room for. Favoured bins come first. */
function ticksByBin({ labels, bounds, favoured = [] }, most) {
  return {
    splits(_, __, min, max) {
      const step = Math.ceil((max - min) / most);
      const offset = labels ? 0.5 : 0;
      const wanted = favoured.map((bin) => bin + offset).filter((at) => at > min && at < max);
      for (let at = Math.ceil(min - offset) + offset; at <= max; at += step) wanted.push(at);
      const places = [];
      for (const at of wanted) if (places.every((other) => Math.abs(other - at) >= step)) places.push(at);
      return places.sort((a, b) => a - b);
    },
    values: (_, places) => places.map((at) => (labels ? shortened(labels[at - 0.5]) : edgeNumeral(bounds[at]))),
  };
}

/** The scale of some values, as shares of a panel's height. uPlot's own scales fail at extreme sizes. */
function valueScale(low, high, log = false) {
  const along = log ? (value) => Math.log10(Math.max(value, 0)) : (value) => value;
  const share = (value) => (along(value) - along(low)) / (along(high) - along(low));
  return { low, high, log, share, ticks: (most) => (log && high > 8 * low ? logTicks : roundTicks)(low, high, most) };
}

/** The multiples of the least round step of which at most some fit. */
function roundTicks(low, high, most) {
  const least = (high - low) / most;
  const step = [1, 2, 5, 10].map((digit) => digit * 10 ** Math.floor(Math.log10(least))).find((size) => size >= least);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, n) => (first + n) * step);
}

function logTicks(low, high, most) {
  const [from, to] = [low, high].map(Math.log10);
  const digits = 3 * (to - from) <= Math.max(most, 4.5) ? [1, 2, 5] : [1];
  const powers = to - from > most ? roundTicks(from, to, most) : roundTicks(Math.floor(from), Math.ceil(to), Math.ceil(to) - Math.floor(from));
  return powers.flatMap((power) => digits.map((digit) => digit * 10 ** power)).filter((at) => at >= low && at <= high);
}

/** A single tick gives no scale, so a low panel gets a number near each end. */
function valueTicks({ scale }, height) {
  const ticks = scale?.ticks(height / (height < 100 ? 15 : 22)) ?? [];
  const more = scale && ticks.length < 2 ? scale.ticks(6) : [];
  return more.length > 1 ? [more[0], more.at(-1)] : ticks;
}

/**
 * Draw a panel for the bins in view. It is made anew for each view, so no scale is left behind.
 * The panel has a `name`, a `height`, a `title`, a `scale` unless it is a map, and `paint`.
 * `panels` are all those of its plot. `small` leaves out what a gallery has no room for.
 */
function drawPanel(panel, [across, up], { zoom }, width, { panels, small, ready, dragged }) {
  const look = { font: `${small ? 10 : 12}px system-ui, sans-serif`, stroke: colour("faint"), grid: { show: false } };
  look.ticks = { stroke: colour("faint"), width: 1, size: 4 };
  const height = small ? panel.small : panel.height;
  const ticks = valueTicks(panel, height);
  const upward = {
    ...look,
    space: 22,
    ...(up ? ticksUp(up, height) : { splits: () => ticks.map(panel.scale.share), values: () => numerals(ticks) }),
  };
  // Panels that lie above one another leave the same room, so that their bins line up.
  const labels = up?.labels ?? numerals(panels.flatMap((other) => valueTicks(other, small ? other.small : other.height)));
  upward.size = small ? clamp(10 + widest(labels), 44, 80) : Math.max(width < 480 ? 66 : 76, 30 + widest(labels));
  const sideways = { ...look, ...ticksAcross(across, zoom[0], width - upward.size - 22, small) };
  if (panel.upper || (small && sideways.rotate)) Object.assign(sideways, { size: 6, values: () => [] });
  const holder = element("div", { className: `chart ${panel.name}` });
  Object.assign(holder.style, { width: `${width}px`, height: `${height + sideways.size}px` });
  const drawn = new uPlot({
    width,
    height: height + sideways.size,
    padding: [8, small ? 12 : 22, 0, 0],
    legend: { show: false },
    cursor: { show: !small, x: false, y: false, points: { show: false }, drag: { x: true, y: Boolean(up), setScale: false } },
    scales: { x: scaleOf(across, zoom[0]), y: up ? scaleOf(up, zoom[1]) : { range: () => [0, 1] } },
    axes: [sideways, upward],
    series: [{}, { paths: () => null, points: { show: false } }],
    hooks: {
      draw: [(chart) => {
        chart.vertical = panel.scale;
        framed(chart, panel.paint);
        const { low = chart.scales.y.min, high = chart.scales.y.max } = panel.scale ?? {};
        Object.assign(holder.dataset, { low, high });
      }],
      ready: ready ? [ready] : [],
      setSelect: dragged ? [dragged] : [],
    },
  }, [ends(across), [1, 1]], holder);
  if (!small) {
    const title = element("div", { className: "up" }, ...typeset(panel.title));
    title.style.height = `${height}px`;
    holder.append(title, ...(panel.heading ? [element("div", { className: "heading" }, panel.heading)] : []));
  }
  return { holder, chart: drawn };
}
