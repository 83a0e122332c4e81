// The marks that are painted onto the canvas of a chart.

function framed(self, paint) {
  const { ctx, bbox: { left, top, width, height } } = self;
  const frame = new Path2D();
  frame.rect(left, top, width, height);
  ctx.save();
  ctx.fillStyle = colour("page");
  ctx.fill(frame);
  ctx.clip(frame);
  paint(self);
  Object.assign(ctx, { strokeStyle: colour("faint"), lineWidth: 2 * uPlot.pxRatio });
  ctx.stroke(frame);
  ctx.restore();
}

/** Where a point is on the canvas. What is off the scale lies just outside the frame. */
function place(self, x, value) {
  const y = self.vertical?.share(value) ?? value;
  const { min, max, dir } = self.scales.y;
  const outside = (y < min ? 20 : y > max ? -20 : 0) * dir;
  return [self.valToPos(x, "x", true), self.valToPos(clamp(y, min, max), "y", true) + outside];
}

function corners(self, x0, x1, y0, y1) {
  const [left, top, right, bottom] = [...place(self, x0, y0), ...place(self, x1, y1)].map(Math.round);
  return [left, top, right - left || 1, bottom - top || 1];
}

function box(self, fill, ...sides) {
  self.ctx.fillStyle = fill;
  self.ctx.fillRect(...corners(self, ...sides));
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
function eachSeen(self, view, ruler, values, act) {
  const { min, max } = self.scales.x;
  let [pixel, lowest, highest] = [null, 0, 0];
  const flush = () => pixel !== null && new Set([lowest, highest].sort((a, b) => a - b)).forEach((bin) => act(values[bin], bin));
  eachBin(view, values, (value, bin) => {
    const here = Math.floor(((centre(ruler, bin) - min) / (max - min)) * self.bbox.width);
    if (here !== pixel) {
      flush();
      [pixel, lowest, highest] = [here, bin, bin];
    } else if (value < values[lowest]) lowest = bin;
    else if (value > values[highest]) highest = bin;
  });
  flush();
}

/** A box from `low` to `high` in each bin. At the points of a graph, it is a narrow one. */
function paintBoxes(self, view, ruler, values, look) {
  const half = 3 * (self.scales.x.max - self.scales.x.min) * uPlot.pxRatio / self.bbox.width;
  eachSeen(self, view, ruler, values, (value, bin) => {
    const [fill, low, high] = look(value, bin);
    const sides = ruler.points ? [ruler.points[bin] - half, ruler.points[bin] + half] : ruler.edges.slice(bin, bin + 2);
    if (low !== high) box(self, fill, ...sides, low, high);
  });
}

function paintBand(self, view, ruler, { values, below, above }, fill) {
  paintBoxes(self, view, ruler, values, (value, bin) => [fill, value - below[bin], value + above[bin]]);
}

/** The steps of a histogram, or the line that joins the points of a graph. */
function outline(self, view, ruler, values) {
  const { edges, points } = ruler;
  const path = new Path2D();
  eachSeen(self, view, ruler, values, (value, bin) => {
    const begins = bin === view.zoom[0][0] || Number.isNaN(values[bin - 1]);
    path[begins ? "moveTo" : "lineTo"](...place(self, (points ?? edges)[bin], value));
    if (!points) path.lineTo(...place(self, edges[bin + 1], value));
  });
  return path;
}

/** Points with their error bars. `aside` moves them by a part of their bin. */
function paintPoints(self, view, ruler, { values, below, above }, ink, aside = 0) {
  const [[first, stop]] = view.zoom;
  const radius = clamp(self.bbox.width / (stop - first) / 4, 1.3 * uPlot.pxRatio, 3 * uPlot.pxRatio);
  const [bars, dots] = [new Path2D(), new Path2D()];
  eachSeen(self, view, ruler, values, (value, bin) => {
    if (value <= 0 && self.vertical.log) return;
    const middle = centre(ruler, bin) + aside * (ruler.edges[bin + 1] - ruler.edges[bin]);
    const [x, y] = place(self, middle, value);
    bars.moveTo(...place(self, middle, value - below[bin]));
    bars.lineTo(...place(self, middle, value + above[bin]));
    dots.moveTo(x, y);
    dots.arc(x, y, radius, 0, 2 * Math.PI);
  });
  stroke(self, bars, ink);
  self.ctx.fillStyle = ink;
  self.ctx.fill(dots);
}

/** An arrowhead for each value that a panel can't hold. */
function paintOffScale(self, view, ruler, values) {
  const { ctx, bbox: { top, height }, vertical: { low, high } } = self;
  const size = 5 * uPlot.pxRatio;
  const heads = new Path2D();
  eachSeen(self, view, ruler, values, (value, bin) => {
    if (value >= low && value <= high) return;
    const x = self.valToPos(centre(ruler, bin), "x", true);
    const [tip, back] = value > high ? [top + 2, 2 * size] : [top + height - 2, -2 * size];
    heads.moveTo(x, tip);
    heads.lineTo(x - size, tip + back);
    heads.lineTo(x + size, tip + back);
    heads.closePath();
  });
  ctx.fillStyle = colour("page");
  ctx.fill(heads);
  stroke(self, heads, colour("ink"));
}

/** Tint the blinded bins, mark the windows of the scan, and set off the bins that reach to infinity. */
function paintRegions(self, { rulers: [across, up], blinded = [], windows = [] }) {
  const { edges } = across;
  for (const bin of up ? [] : blinded) box(self, "#8883", edges[bin], edges[bin + 1], -Infinity, Infinity);
  for (const [[first, stop], rows] of windows) {
    if (up) {
      const frame = new Path2D();
      frame.rect(...corners(self, edges[first], edges[stop], up.edges[rows[0]], up.edges[rows[1]]));
      stroke(self, frame, "#000", 3.5);
      stroke(self, frame, colour("window"), 2);
    } else {
      box(self, `${colour("window")}38`, edges[first], edges[stop], -Infinity, Infinity);
      for (const at of [edges[first], edges[stop]]) box(self, colour("window"), at, at, -Infinity, Infinity);
    }
  }
  for (const [, at] of openEnds(across)) box(self, "#888", at, at, -Infinity, Infinity);
  for (const [, at] of up ? openEnds(up) : []) box(self, "#888", edges[0], edges.at(-1), at, at);
}

/** The cells of a map. Of those that share a pixel, the largest is seen, so that none hides. */
function paintCells(self, { zoom }, rulers, values, shade) {
  const [left, top, width, height] = ["left", "top", "width", "height"].map((key) => Math.round(self.bbox[key]));
  if (width < 1 || height < 1) return;
  const [columns, lines] = [["x", left, width], ["y", top, height]].map(([scale, start, size], axis) => {
    const pixels = Array.from(rulers[axis].edges, (edge) => Math.round(self.valToPos(edge, scale, true)) - start);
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
  self.ctx.putImageData(image, left, top);
}

const UNUSED = [136, 136, 136, 102];

function blend(stops, share) {
  const at = clamp(share, 0, 1) * (stops.length - 1);
  const index = Math.min(Math.floor(at), stops.length - 2);
  return stops[index].map((part, i) => Math.round(part + (stops[index + 1][i] - part) * (at - index)));
}
