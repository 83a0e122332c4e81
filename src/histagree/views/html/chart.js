// One panel of a plot. uPlot gives the axes and the drag; the bins are painted onto its canvas.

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
function chart(panel, [across, up], { zoom }, width, { panels, small, ready, dragged }) {
  const look = { font: `${small ? 10 : 12}px system-ui, sans-serif`, stroke: colour("faint"), grid: { show: false } };
  look.ticks = { stroke: colour("faint"), width: 1, size: 4 };
  const height = small ? panel.small : panel.height;
  const ticks = valueTicks(panel, height);
  const upward = {
    ...look,
    space: 22,
    ...(up ? ticksUp(up, height) : { splits: () => ticks.map(panel.scale.share), values: (self) => numerals(self, ticks) }),
  };
  // Panels that lie above one another leave the same room, so that their bins line up.
  const labels = up?.labels ?? numerals(null, panels.flatMap((one) => valueTicks(one, small ? one.small : one.height)));
  upward.size = small ? clamp(10 + widest(labels), 44, 80) : Math.max(width < 480 ? 66 : 76, 30 + widest(labels));
  const sideways = { ...look, ...ticksAcross(across, zoom[0], width - upward.size - 22, small) };
  if (panel.upper || (small && sideways.rotate)) Object.assign(sideways, { size: 6, values: () => [] });
  const holder = element("div", { className: `chart ${panel.name}` });
  Object.assign(holder.style, { width: `${width}px`, height: `${height + sideways.size}px` });
  const plot = new uPlot({
    width,
    height: height + sideways.size,
    padding: [8, small ? 12 : 22, 0, 0],
    legend: { show: false },
    cursor: { show: !small, x: false, y: false, points: { show: false }, drag: { x: true, y: Boolean(up), setScale: false } },
    scales: { x: scaleOf(across, zoom[0]), y: up ? scaleOf(up, zoom[1]) : { range: () => [0, 1] } },
    axes: [sideways, upward],
    series: [{}, { paths: () => null, points: { show: false } }],
    hooks: {
      draw: [(self) => {
        self.vertical = panel.scale;
        framed(self, panel.paint);
        const { low = self.scales.y.min, high = self.scales.y.max } = panel.scale ?? {};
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
  return { holder, plot };
}
