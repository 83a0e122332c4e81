// The bins, painted onto the canvas of a chart.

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
function place(self, x, y) {
  const { min, max } = self.scales.y;
  const outside = y < min ? 20 : y > max ? -20 : 0;
  return [self.valToPos(x, "x", true), self.valToPos(clamp(y, min, max), "y", true) + outside];
}

function box(self, fill, x0, x1, y0, y1) {
  const [left, top, right, bottom] = [...place(self, x0, y0), ...place(self, x1, y1)].map(Math.round);
  self.ctx.fillStyle = fill;
  self.ctx.fillRect(left, top, right - left || 1, bottom - top || 1);
}

function paintSeries(self, { rulers: [{ edges }], series, estimates }, { values, below, above, role, outlined }) {
  const { ctx } = self;
  const ink = colour(role);
  const radius = clamp(self.bbox.width / values.length / 4, 1.5 * uPlot.pxRatio, 3 * uPlot.pxRatio);
  const along = estimates && series.length > 1 ? (role === "first" ? 0.38 : 0.62) : 0.5;
  const [lines, dots] = [new Path2D(), new Path2D()];
  values.forEach((value, i) => {
    if (Number.isNaN(value)) return;
    const [left, right, low, high] = [edges[i], edges[i + 1], value - below[i], value + above[i]];
    if (outlined) {
      box(self, `${ink}1c`, left, right, 0, value);
      box(self, `${ink}55`, left, right, low, high);
      lines[Number.isNaN(values[i - 1] ?? NaN) ? "moveTo" : "lineTo"](...place(self, left, value));
      lines.lineTo(...place(self, right, value));
    } else if (value > 0 || self.scales.y.distr === 1) {
      const middle = left + along * (right - left);
      const [x, y] = place(self, middle, value);
      lines.moveTo(...place(self, middle, low));
      lines.lineTo(...place(self, middle, high));
      dots.moveTo(x, y);
      dots.arc(x, y, radius, 0, 2 * Math.PI);
    }
  });
  Object.assign(ctx, { strokeStyle: ink, fillStyle: ink, lineWidth: 1.3 * uPlot.pxRatio });
  ctx.stroke(lines);
  ctx.fill(dots);
}

function paintResiduals(self, picture) {
  const { rulers: [{ edges }], residuals } = picture;
  const [usual, large] = [colour("faint"), colour("bad")];
  for (const reach of [1, 2]) box(self, "#8882", edges[0], edges.at(-1), -reach, reach);
  paintRegions(self, picture);
  residuals.forEach((value, i) => {
    if (!Number.isNaN(value)) box(self, Math.abs(value) > 3 ? large : usual, edges[i], edges[i + 1], 0, value);
  });
}

/** Tint the blinded bins, and set off those that reach to infinity. */
function paintRegions(self, { rulers: [across, up], blinded }) {
  const { edges } = across;
  for (const i of blinded ?? []) box(self, "#8883", edges[i], edges[i + 1], -Infinity, Infinity);
  for (const [, at] of openEnds(across)) box(self, "#888", at, at, -Infinity, Infinity);
  for (const [, at] of up ? openEnds(up) : []) box(self, "#888", edges[0], edges.at(-1), at, at);
}

function blend(stops, share) {
  const at = clamp(share, 0, 1) * (stops.length - 1);
  const index = Math.min(Math.floor(at), stops.length - 2);
  return `rgb(${stops[index].map((part, i) => Math.round(part + (stops[index + 1][i] - part) * (at - index)))})`;
}
