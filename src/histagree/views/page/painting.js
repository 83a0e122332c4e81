// The marks that are painted onto the canvas of a chart.

function framed(chart, paint) {
  const { ctx, bbox: { left, top, width, height } } = chart;
  const frame = new Path2D();
  frame.rect(left, top, width, height);
  ctx.save();
  ctx.fillStyle = colour("page");
  ctx.fill(frame);
  ctx.clip(frame);
  paint(chart);
  Object.assign(ctx, { strokeStyle: colour("faint"), lineWidth: 2 * uPlot.pxRatio });
  ctx.stroke(frame);
  ctx.restore();
}

/** Where a point is on the canvas. What is off the scale lies just outside the frame. */
function place(chart, x, value) {
  const y = chart.vertical?.share(value) ?? value;
  const { min, max, dir } = chart.scales.y;
  const outside = (y < min ? 20 : y > max ? -20 : 0) * dir;
  return [chart.valToPos(x, "x", true), chart.valToPos(clamp(y, min, max), "y", true) + outside];
}

function corners(chart, x0, x1, y0, y1) {
  const [left, top, right, bottom] = [...place(chart, x0, y0), ...place(chart, x1, y1)].map(Math.round);
  return [left, top, right - left || 1, bottom - top || 1];
}

function box(chart, fill, ...sides) {
  chart.ctx.fillStyle = fill;
  chart.ctx.fillRect(...corners(chart, ...sides));
}

function stroke({ ctx }, path, ink, width = 1.3, dashes = []) {
  Object.assign(ctx, { strokeStyle: ink, lineWidth: width * uPlot.pxRatio });
  ctx.setLineDash(dashes.map((length) => length * uPlot.pxRatio));
  ctx.stroke(path);
  ctx.setLineDash([]);
}

/** Call `act` for each bin in view that has a value. */
function eachBin({ zoom: [[first, stop]] }, values, act) {
  for (let bin = first; bin < stop; bin++) if (!Number.isNaN(values[bin])) act(values[bin], bin);
}

/** The same, but where bins crowd into a pixel, only for the lowest and the highest of them. */
function eachSeen(chart, view, ruler, values, act) {
  const { min, max } = chart.scales.x;
  let [pixel, lowest, highest] = [null, 0, 0];
  const flush = () => pixel !== null && new Set([lowest, highest].sort((a, b) => a - b)).forEach((bin) => act(values[bin], bin));
  eachBin(view, values, (value, bin) => {
    const here = Math.floor(((centre(ruler, bin) - min) / (max - min)) * chart.bbox.width);
    if (here !== pixel) {
      flush();
      [pixel, lowest, highest] = [here, bin, bin];
    } else if (value < values[lowest]) lowest = bin;
    else if (value > values[highest]) highest = bin;
  });
  flush();
}

/** A box from `low` to `high` in each bin. At the points of a graph, it is a narrow one. */
function paintBoxes(chart, view, ruler, values, look) {
  const half = 3 * (chart.scales.x.max - chart.scales.x.min) * uPlot.pxRatio / chart.bbox.width;
  eachSeen(chart, view, ruler, values, (value, bin) => {
    const [fill, low, high] = look(value, bin);
    const sides = ruler.points ? [ruler.points[bin] - half, ruler.points[bin] + half] : ruler.edges.slice(bin, bin + 2);
    if (low !== high) box(chart, fill, ...sides, low, high);
  });
}

/** The steps of a histogram, or the line that joins the points of a graph. */
function outline(chart, view, ruler, values) {
  const { edges, points } = ruler;
  const path = new Path2D();
  eachSeen(chart, view, ruler, values, (value, bin) => {
    const begins = bin === view.zoom[0][0] || Number.isNaN(values[bin - 1]);
    path[begins ? "moveTo" : "lineTo"](...place(chart, (points ?? edges)[bin], value));
    if (!points) path.lineTo(...place(chart, edges[bin + 1], value));
  });
  return path;
}

/** A function, which comes as its heights at the middles of equally many parts of each bin. */
function curvePath(chart, { edges }, { heights, breaks }) {
  const count = heights.length / (edges.length - 1);
  const path = new Path2D();
  heights.forEach((height, point) => {
    if (Number.isNaN(height)) return;
    const [bin, part] = [Math.floor(point / count), point % count];
    const x = edges[bin] + ((edges[bin + 1] - edges[bin]) * (part + 0.5)) / count;
    path[part === 0 && breaks.includes(bin) ? "moveTo" : "lineTo"](...place(chart, x, height));
  });
  return path;
}

/** Points with any error bars. `shift` moves them by a part of their bin, but not those of a graph. */
function paintPoints(chart, view, ruler, { values, below, above, ink, shift = 0 }) {
  const [[first, stop]] = view.zoom;
  const radius = clamp(chart.bbox.width / (stop - first) / 4, 1.3 * uPlot.pxRatio, 3 * uPlot.pxRatio);
  const [bars, dots] = [new Path2D(), new Path2D()];
  eachSeen(chart, view, ruler, values, (value, bin) => {
    if (value <= 0 && chart.vertical.log) return;
    const middle = centre(ruler, bin) + (ruler.points ? 0 : shift * (ruler.edges[bin + 1] - ruler.edges[bin]));
    const [x, y] = place(chart, middle, value);
    if (below) {
      bars.moveTo(...place(chart, middle, value - below[bin]));
      bars.lineTo(...place(chart, middle, value + above[bin]));
    }
    dots.moveTo(x, y);
    dots.arc(x, y, radius, 0, 2 * Math.PI);
  });
  stroke(chart, bars, ink);
  chart.ctx.fillStyle = ink;
  chart.ctx.fill(dots);
}

/** An arrowhead for each value that a panel can't hold. */
function paintOffScale(chart, view, ruler, values) {
  const { ctx, bbox: { top, height }, vertical: { low, high, log } } = chart;
  const size = 5 * uPlot.pxRatio;
  const heads = new Path2D();
  eachSeen(chart, view, ruler, values, (value, bin) => {
    if ((value >= low && value <= high) || (log && value <= 0)) return;
    const x = chart.valToPos(centre(ruler, bin), "x", true);
    const [tip, back] = value > high ? [top + 2, 2 * size] : [top + height - 2, -2 * size];
    heads.moveTo(x, tip);
    heads.lineTo(x - size, tip + back);
    heads.lineTo(x + size, tip + back);
    heads.closePath();
  });
  ctx.fillStyle = colour("page");
  ctx.fill(heads);
  stroke(chart, heads, colour("ink"));
}

/** Tint the blinded bins, mark the windows of the scan, and set off the bins that reach to infinity. */
function paintRegions(chart, { rulers: [across, up], blinded = [], windows }) {
  const { edges } = across;
  for (const bin of up ? [] : blinded) box(chart, "#8883", edges[bin], edges[bin + 1], -Infinity, Infinity);
  for (const [[first, stop], rows] of windows) {
    if (up) {
      const frame = new Path2D();
      frame.rect(...corners(chart, edges[first], edges[stop], up.edges[rows[0]], up.edges[rows[1]]));
      stroke(chart, frame, "#000", 3.5);
      stroke(chart, frame, colour("window"), 2);
    } else {
      box(chart, `${colour("window")}38`, edges[first], edges[stop], -Infinity, Infinity);
      for (const at of [edges[first], edges[stop]]) box(chart, colour("window"), at, at, -Infinity, Infinity);
    }
  }
  for (const [, at] of openEnds(across)) box(chart, "#888", at, at, -Infinity, Infinity);
  for (const [, at] of up ? openEnds(up) : []) box(chart, "#888", edges[0], edges.at(-1), at, at);
}

/** The cells of a map. Of those that share a pixel, the largest is seen, so that none hides. */
function paintCells(chart, { zoom }, rulers, values, shade) {
  const [left, top, width, height] = ["left", "top", "width", "height"].map((key) => Math.round(chart.bbox[key]));
  if (width < 1 || height < 1) return;
  const [columns, lines] = [["x", left, width], ["y", top, height]].map(([scale, start, size], axis) => {
    const pixels = Array.from(rulers[axis].edges, (edge) => Math.round(chart.valToPos(edge, scale, true)) - start);
    return pixels.slice(1).map((end, bin) => {
      const from = clamp(Math.min(end, pixels[bin]), 0, size - 1);
      return [from, clamp(Math.max(end, pixels[bin]), from + 1, size)];
    });
  });
  const image = new ImageData(width, height);
  const seen = new Float64Array(width * height).fill(-2);
  for (let i = zoom[0][0]; i < zoom[0][1]; i++) {
    for (let j = zoom[1][0]; j < zoom[1][1]; j++) {
      const value = values[i * lines.length + j];
      const size = Number.isNaN(value) ? -1 : Math.abs(value);
      let ink;
      for (let y = lines[j][0]; y < lines[j][1]; y++) {
        for (let at = y * width + columns[i][0]; at < y * width + columns[i][1]; at++) {
          if (size <= seen[at]) continue;
          seen[at] = size;
          image.data.set((ink ??= size < 0 ? UNUSED : [...shade(value), 255]), 4 * at);
        }
      }
    }
  }
  chart.ctx.putImageData(image, left, top);
}

const UNUSED = [136, 136, 136, 102];

function blend(stops, share) {
  const at = clamp(share, 0, 1) * (stops.length - 1);
  const index = Math.min(Math.floor(at), stops.length - 2);
  return stops[index].map((part, i) => Math.round(part + (stops[index + 1][i] - part) * (at - index)));
}
