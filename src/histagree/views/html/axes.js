// The scales and ticks of a chart.

function scaleOf(ruler) {
  return { dir: Math.sign(ruler.edges[1] - ruler.edges[0]), range: () => ends(ruler) };
}

const numerals = (_, places) => places.map((place) => numeral(place, 12));
const edgeNumeral = (edge) => numeral(edge, Math.abs(edge) < 1e3 ? 4 : 7);
const short = (label) => (label.length > 22 ? `${label.slice(0, 21)}…` : label);
const widest = (labels) => 7 * labels.reduce((most, label) => Math.max(most, short(label).length), 1);

function ticksAcross(ruler, room) {
  const space = Math.max(50, 24 + widest(ends(ruler).map((end) => numeral(end, Math.abs(end) < 1e4 ? 3 : 11))));
  if (ruler.to_scale) return { size: 26, space, ...ticksToScale(ruler) };
  const texts = ruler.labels ?? Array.from(ruler.bounds, edgeNumeral);
  const need = widest(texts) + 12;
  if (!ruler.labels || need * texts.length <= room) return { size: 26, ...ticksByBin(ruler, room / need) };
  return { size: need + 6, rotate: 90, ...ticksByBin(ruler, room / 14) };
}

function ticksUp(ruler, room) {
  return ruler.to_scale ? ticksToScale(ruler) : ticksByBin(ruler, room / 18);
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
    values: (self, places) => numerals(self, places.map((at) => open.get(at) ?? at)),
  };
}

/** The bins' labels, or else their edges, as many as there is room for. */
function ticksByBin({ labels, bounds }, most) {
  return {
    splits(_, __, min, max) {
      const step = Math.ceil((max - min) / most);
      const offset = labels ? 0.5 : 0;
      const places = [];
      for (let at = Math.ceil(min - offset) + offset; at <= max; at += step) places.push(at);
      return places;
    },
    values: (_, places) => places.map((at) => (labels ? short(labels[at - 0.5]) : edgeNumeral(bounds[at]))),
  };
}

/** The range of the contents that are in view. */
function span({ scales: { x } }, { rulers: [{ edges }], series, estimates }, log) {
  let [least, low, high] = [Infinity, Infinity, -Infinity];
  for (const { values, below, above } of series) {
    values.forEach((value, i) => {
      const hidden = Math.max(edges[i], edges[i + 1]) <= x.min || Math.min(edges[i], edges[i + 1]) >= x.max;
      if (Number.isNaN(value) || (log && value <= 0) || (x.min != null && hidden)) return;
      least = Math.min(least, value);
      low = Math.min(low, value - below[i]);
      high = Math.max(high, value + above[i]);
    });
  }
  if (least === Infinity) return log ? [1, 10] : [0, 1];
  if (log) return uPlot.rangeLog(0.8 * least, 1.2 * high, 10, false);
  if (!estimates && least >= 0) return [0, 1.06 * high || 1];
  const margin = 0.06 * (high - low || Math.abs(high) || 1);
  return [low - margin, high + margin];
}
