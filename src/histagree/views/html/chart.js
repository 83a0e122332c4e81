// One panel of a plot. uPlot gives the axes and the drag; the bins are painted onto its canvas.

/**
 * Draw a panel for the bins in view. It is made anew for each view, so no scale is left behind.
 * The panel has a `name`, a `height`, a `title`, a `y` scale unless it is a map, and `paint`.
 * `small` leaves out what a gallery has no room for.
 */
function chart(panel, [across, up], { zoom }, width, { small, ready, dragged }) {
  const look = { font: `${small ? 10 : 12}px system-ui, sans-serif`, stroke: colour("faint"), grid: { show: false } };
  look.ticks = { stroke: colour("faint"), width: 1, size: 4 };
  const height = small ? panel.small : panel.height;
  const upward = { ...look, space: height < 100 ? 13 : 22, ...(up ? ticksUp(up, height) : { values: numerals }) };
  upward.size = small ? 48 : Math.max(width < 480 ? 66 : 76, up?.labels ? 30 + 0.9 * widest(up.labels) : 0);
  const sideways = { ...look, ...ticksAcross(across, zoom[0], width - upward.size - 22) };
  if (panel.upper || (small && sideways.rotate)) Object.assign(sideways, { size: 6, values: () => [] });
  const holder = element("div", { className: `chart ${panel.name}` });
  Object.assign(holder.style, { width: `${width}px`, height: `${height + sideways.size}px` });
  const plot = new uPlot({
    width,
    height: height + sideways.size,
    padding: [8, small ? 12 : 22, 0, 0],
    legend: { show: false },
    cursor: { show: !small, x: false, y: false, points: { show: false }, drag: { x: true, y: Boolean(up), setScale: false } },
    scales: { x: scaleOf(across, zoom[0]), y: up ? scaleOf(up, zoom[1]) : panel.y },
    axes: [sideways, upward],
    series: [{}, { paths: () => null, points: { show: false } }],
    hooks: {
      draw: [(self) => {
        framed(self, panel.paint);
        Object.assign(holder.dataset, { low: self.scales.y.min, high: self.scales.y.max });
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
  return { holder, plot };
}
