// A plot that can be read and zoomed: by mouse, by touch or by keyboard.

const HINT = "Point at a bin, or use the arrow keys, to read it. Drag, or press + and −, to zoom. A double click or 0 shows all.";
const TABLE_PAGE = 500;

/**
 * A figure's node, and what disposes of it.
 *
 * `make` gives the parts for a view: `panels`, the `key`, the `switches` that it offers, a `note`,
 * and the `columns` of a bin, each a heading and a function of its cell. It may give a `hint`;
 * `weights`, at the largest of which reading begins; and `pick`, which a click or Enter calls for a cell.
 */
function figure(picture, make = plotOf) {
  const { rulers } = picture;
  const view = firstView(picture);
  let plot = make(picture, view);
  let charts = [];
  let bins = null;
  const body = element("div", {
    className: "panels", tabIndex: 0, role: "application", ariaRoleDescription: "plot", ariaLabel: plot.hint ?? HINT,
    onkeydown: press, ondblclick: reset,
    onfocus: () => body.matches(":focus-visible") && read(start()),
  });
  const key = element("figcaption");
  const readout = element("p", { className: "readout", ariaLive: "polite" }, plot.hint ?? HINT);
  const table = element("details", { className: "bins", ontoggle: () => listBins() }, element("summary", {}, "Table of the bins in view"));
  const button = (text, ariaLabel, onclick) => element("button", { type: "button", title: ariaLabel, ariaLabel, onclick }, text);
  const tools = element("div", { className: "tools" },
    ...Object.entries(plot.switches).map(([name, text]) => element("label", {},
      element("input", { type: "checkbox", name, checked: Boolean(view[name]), onchange: ({ target }) => draw(view[name] = target.checked) }), ` ${text}`)),
    button("+", "Zoom in", () => zoom(0.5)), button("−", "Zoom out", () => zoom(2)), button("All", "Show all bins", reset));
  const node = element("figure", {}, element("div", { className: "top" }, key, tools), body,
    element("div", { className: "across" }, ...typeset(rulers[0].title)),
    plot.note ? element("p", { className: "note" }, plot.note) : null, readout, plot.pick ? null : table);

  function draw() {
    const width = body.clientWidth;
    plot = make(picture, view);
    for (const { chart } of charts) chart.destroy();
    charts = plot.panels.map((panel) =>
      drawPanel(panel, rulers, view, panel.half && width > 520 ? Math.floor(width / 2) - 1 : width, { panels: plot.panels, ready, dragged }));
    body.replaceChildren(...charts.map(({ holder }) => holder));
    key.replaceChildren(...plot.key.filter(Boolean));
    read(bins && inView(bins));
    listBins();
  }

  /** The bins under a pixel of a chart, kept within the view. */
  function under(chart, left, top) {
    return inView(rulers.map((ruler, axis) => binAt(ruler, axis ? chart.posToVal(top, "y") : chart.posToVal(left, "x"))));
  }

  function ready(chart) {
    let pressed;
    chart.over.append(element("div", { className: "marker", hidden: true }));
    chart.over.onpointermove = ({ offsetX, offsetY }) => read(under(chart, offsetX, offsetY));
    chart.over.onpointerdown = (event) => chart.over.onpointermove(pressed = event);
    chart.over.onclick = ({ clientX, clientY }) => {
      if (pressed && Math.hypot(clientX - pressed.clientX, clientY - pressed.clientY) < 5) plot.pick?.(cellOf(rulers, bins));
    };
    mark(chart);
  }

  /** A drag that is thin in one direction leaves that as it is. */
  function dragged(chart) {
    const { left, top, width, height } = chart.select;
    const [from, to] = [under(chart, left, top), under(chart, left + width, top + height)];
    const moved = [width, height].slice(0, rulers.length).map((pixels) => pixels >= 5);
    if (!moved.includes(true)) return chart.setSelect({ width: 0, height: 0 }, false);
    view.zoom = view.zoom.map((old, axis) =>
      (moved[axis] ? [Math.min(from[axis], to[axis]), Math.max(from[axis], to[axis]) + 1] : old));
    queueMicrotask(draw);
  }

  const inView = (wanted) => wanted.map((bin, axis) => clamp(bin, view.zoom[axis][0], view.zoom[axis][1] - 1));

  /** Where reading and zooming begin: the bin that was read last, or else the worst. */
  function start() {
    const sizes = plot.weights?.map((value) => Math.abs(value) || 0);
    const worst = sizes?.reduce((best, size, cell) => (size > sizes[best] ? cell : best), 0);
    return inView(bins ?? binsIn(rulers, worst ?? 0));
  }

  function read(wanted) {
    bins = wanted;
    if (!bins) return;
    const cell = cellOf(rulers, bins);
    const parts = plot.columns.map(([name, text]) => [name, text(cell)]).filter(([, text]) => text);
    const line = [cellName(rulers, cell), ...parts.map(([name, text]) => (name ? `${name}: ${text}` : text))].join("  ·  ");
    if (readout.textContent !== line) readout.textContent = line;
    for (const { chart } of charts) mark(chart);
  }

  function mark(chart) {
    const marker = chart.over.querySelector(".marker");
    if (!marker || !bins) return;
    marker.hidden = false;
    bins.forEach((bin, axis) => {
      const [from, to] = [bin, bin + 1].map((edge) => chart.valToPos(rulers[axis].edges[edge], axis ? "y" : "x"));
      marker.style[axis ? "top" : "left"] = `${Math.min(from, to)}px`;
      marker.style[axis ? "height" : "width"] = `${Math.abs(to - from)}px`;
    });
  }

  /** Put some bins in view, as near to `first` as the axis allows. */
  function show(axis, first, count) {
    const all = binsOf(rulers[axis]);
    const from = clamp(first, 0, Math.max(all - count, 0));
    view.zoom[axis] = [from, Math.min(from + count, all)];
  }

  function zoom(factor) {
    bins = start();
    view.zoom.forEach(([first, stop], axis) => {
      const count = Math.ceil((stop - first) * factor);
      show(axis, bins[axis] - Math.floor(count / 2), count);
    });
    draw();
  }

  function reset() {
    view.zoom = wholeZoom(picture);
    draw();
  }

  /** Go to a further bin. The view follows. */
  function move(axis, steps) {
    const [first, stop] = view.zoom[axis];
    bins = start();
    const bin = clamp(bins[axis] + steps * scaleOf(rulers[axis], [first, stop]).dir, 0, binsOf(rulers[axis]) - 1);
    bins[axis] = bin;
    if (bin >= first && bin < stop) return read(bins);
    show(axis, bin < first ? bin : bin + 1 - (stop - first), stop - first);
    draw();
  }

  function press(event) {
    const stride = event.shiftKey ? 10 : 1;
    const action = {
      ArrowLeft: () => move(0, -stride),
      ArrowRight: () => move(0, stride),
      ArrowUp: rulers[1] && (() => move(1, stride)),
      ArrowDown: rulers[1] && (() => move(1, -stride)),
      Home: () => move(0, -Infinity),
      End: () => move(0, Infinity),
      "+": () => zoom(0.5),
      "=": () => zoom(0.5),
      "-": () => zoom(2),
      0: reset,
      Escape: reset,
      Enter: plot.pick && (() => plot.pick(cellOf(rulers, start()))),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  }

  function listBins(most = TABLE_PAGE) {
    if (!table.open) return;
    const [[left, right], [bottom, top] = [0, 1]] = view.zoom;
    const count = (right - left) * (top - bottom);
    const lines = Array.from({ length: Math.min(count, most) }, (_, n) => {
      const cell = cellOf(rulers, [left + Math.floor(n / (top - bottom)), bottom + (n % (top - bottom))]);
      return [cellName(rulers, cell), ...plot.columns.map(([, text]) => text(cell))];
    });
    const box = table.querySelector(".scrolls") ?? table.appendChild(element("div", { className: "scrolls", tabIndex: 0 }));
    const more = () => {
      listBins(2 * most);
      box.focus({ preventScroll: true });
    };
    box.replaceChildren(tableOf(["Bin", ...plot.columns.map(([name]) => name)], lines));
    if (count > most) box.append(button(`Show more of the ${counted(count)} bins`, null, more));
  }

  const unfit = fitted(body, draw);
  return {
    node,
    dispose() {
      unfit();
      for (const { chart } of charts) chart.destroy();
    },
  };
}
