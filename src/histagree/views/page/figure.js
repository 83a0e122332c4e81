// A plot that can be read and zoomed: by mouse, by touch or by keyboard.

const BY_TOUCH = matchMedia("(pointer: coarse)").matches;
const HOW_TO_ZOOM = BY_TOUCH
  ? "Drag sideways, or tap + and −, to zoom. “All” zooms out."
  : "Drag, or press + and −, to zoom. A double click or 0 shows all.";
const HINT = BY_TOUCH
  ? `Tap a bin to read it. ${HOW_TO_ZOOM}`
  : `Point at a bin, or use the arrow keys, to read it. Click to choose it. ${HOW_TO_ZOOM}`;
/** How far a pointer may slip in a click, and a finger in a tap, in pixels. */
const SLIP = { mouse: 5, finger: 12 };
const SWITCHES = ["log", "perWidth"];
const TABLE_PAGE = 500;

/** A view as text for the address, such as "3-9.0-4.log". That of an untouched plot is empty. */
function textOfView(picture, view) {
  const first = firstView(picture);
  const zoom = isZoomed(picture, view) ? view.zoom.map((span) => span.join("-")) : [];
  const flipped = SWITCHES.filter((name) => Boolean(view[name]) !== Boolean(first[name]));
  return [...zoom, ...flipped].join(".");
}

/** The reverse. An address may be mistyped, or be that of an older report, so what can't be is left out. */
function viewOfText(picture, text, switches) {
  const view = firstView(picture);
  const words = text.split(".");
  view.zoom = view.zoom.map((whole, axis) => {
    const [first, stop] = words[axis]?.match(/^(\d+)-(\d+)$/)?.slice(1).map(Number) ?? [];
    return first < stop && stop <= whole[1] ? [first, stop] : whole;
  });
  for (const name of Object.keys(switches)) if (words.includes(name)) view[name] = !view[name];
  return view;
}

/**
 * A figure: its `node`; `show`, which takes the text of a view; and what disposes of it.
 * `changed` is told that text whenever the reader changes the view.
 *
 * `make` gives the parts for a view: `panels`, the `key`, the `switches` that it offers, a `note`,
 * and the `columns` of a bin, each a heading and a function of its cell. It may give a `hint`;
 * `weights`, at the largest of which reading begins; and `pick`, which a click or Enter calls for a cell.
 */
function figure(picture, changed, make = plotOf) {
  const { rulers } = picture;
  let view = firstView(picture);
  let plot = make(picture, view);
  let charts = [];
  // The bins under the pointer, and those that a click or the keys chose. Each has an index for each ruler.
  let [pointed, chosen] = [null, null];
  const hint = plot.hint ?? HINT;
  const body = element("div", {
    className: "panels", tabIndex: 0, role: "application", ariaRoleDescription: "plot", ariaLabel: hint,
    onkeydown: press,
    ondblclick() {
      chosen = null;
      reset();
    },
    onfocus: () => body.matches(":focus-visible") && choose(current()),
    onpointerleave: () => point(null),
  });
  const key = element("figcaption");
  const readout = element("p", { className: "readout", ariaLive: "polite" }, hint);
  const table = element("details", { className: "bins", ontoggle: () => listBins() }, element("summary", {}, "Table of the bins in view"));
  const button = (text, ariaLabel, onclick) => element("button", { type: "button", title: ariaLabel, ariaLabel, onclick }, text);
  const tools = element("div", { className: "tools" },
    ...Object.entries(plot.switches).map(([name, text]) => element("label", {},
      element("input", { type: "checkbox", name, onchange: ({ target }) => change({ [name]: target.checked }) }), ` ${text}`)),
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
    for (const box of tools.querySelectorAll("input")) box.checked = Boolean(view[box.name]);
    [pointed, chosen] = [pointed, chosen].map((bins) => (bins && isInView(bins) ? bins : null));
    read();
    listBins();
  }

  function change(settings) {
    Object.assign(view, settings);
    draw();
    changed(textOfView(picture, view));
  }

  // Reading.

  const isInView = (bins) => bins.every((bin, axis) => bin >= view.zoom[axis][0] && bin < view.zoom[axis][1]);

  /** The bins under a pixel of a chart, kept within the view. */
  function under(chart, left, top) {
    const positions = [chart.posToVal(left, "x"), chart.posToVal(top, "y")];
    return view.zoom.map(([first, stop], axis) => clamp(binAt(rulers[axis], positions[axis]), first, stop - 1));
  }

  /** Where the keys and the buttons act: at the pointer, the chosen bin, or else the worst in view. */
  function current() {
    if (pointed ?? chosen) return pointed ?? chosen;
    let [worst, largest] = [view.zoom.map(([first]) => first), 0];
    plot.weights?.forEach((weight, cell) => {
      if (Math.abs(weight) > largest && isInView(binsIn(rulers, cell))) [worst, largest] = [binsIn(rulers, cell), Math.abs(weight)];
    });
    return worst;
  }

  function point(bins) {
    pointed = bins;
    read();
  }

  function choose(bins) {
    chosen = bins;
    point(null);
  }

  function read() {
    const bins = pointed ?? chosen;
    const line = bins ? lineOf(cellOf(rulers, bins)) : hint;
    if (readout.textContent !== line) readout.textContent = line;
    for (const { chart } of charts) mark(chart);
  }

  function lineOf(cell) {
    const parts = plot.columns.map(([name, text]) => [name, text(cell)]).filter(([, text]) => text);
    return [cellName(rulers, cell), ...parts.map(([name, text]) => (name ? `${name}: ${text}` : text))].join("  ·  ");
  }

  function mark(chart) {
    const [marker, bins] = [chart.over.querySelector(".marker"), pointed ?? chosen];
    if (!marker) return;
    marker.hidden = !bins;
    bins?.forEach((bin, axis) => {
      const [from, to] = [bin, bin + 1].map((edge) => chart.valToPos(rulers[axis].edges[edge], axis ? "y" : "x"));
      marker.style[axis ? "top" : "left"] = `${Math.min(from, to)}px`;
      marker.style[axis ? "height" : "width"] = `${Math.abs(to - from)}px`;
    });
  }

  // The mouse and the finger. uPlot follows a drag of the mouse, but not of a finger.

  function ready(chart) {
    const { over } = chart;
    let down = null;
    const hasLeft = (event) => Math.hypot(event.clientX - down.event.clientX, event.clientY - down.event.clientY) >= down.slip;
    const isSwipe = (event) => event.pointerType === "touch" && event.isPrimary && down && hasLeft(event);
    over.append(element("div", { className: "marker", hidden: true }));
    over.onpointerdown = (event) => {
      const slip = event.pointerType === "touch" ? SLIP.finger : SLIP.mouse;
      down = { event, slip, left: event.offsetX, bins: under(chart, event.offsetX, event.offsetY) };
    };
    over.onpointermove = (event) => {
      if (event.pointerType !== "touch") return point(under(chart, event.offsetX, event.offsetY));
      if (!isSwipe(event)) return;
      const [left, right] = [down.left, clamp(event.offsetX, 0, over.clientWidth)].sort((a, b) => a - b);
      chart.setSelect({ left, width: right - left, top: 0, height: over.clientHeight }, false);
    };
    over.onpointerup = (event) => isSwipe(event) && dragged(chart);
    over.onpointercancel = () => chart.setSelect({ width: 0, height: 0 }, false);
    // What counts is where it came down, as it may slip onto the next cell before it lifts.
    over.onclick = (event) => {
      if (!down || hasLeft(event) || event.detail > 1) return;
      choose(down.bins);
      const cell = cellOf(rulers, down.bins);
      if (plot.pick && isZoomed(picture, view)) unlessDoubled(() => plot.pick(cell));
      else plot.pick?.(cell);
    };
    mark(chart);
  }

  /** A drag that is thin in one direction leaves that as it is. */
  function dragged(chart) {
    const { left, top, width, height } = chart.select;
    const [from, to] = [under(chart, left, top), under(chart, left + width, top + height)];
    const moved = [width, height].slice(0, rulers.length).map((pixels) => pixels >= SLIP.mouse);
    if (!moved.includes(true)) return chart.setSelect({ width: 0, height: 0 }, false);
    const spans = view.zoom.map((old, axis) =>
      (moved[axis] ? [Math.min(from[axis], to[axis]), Math.max(from[axis], to[axis]) + 1] : old));
    queueMicrotask(() => change({ zoom: spans }));
  }

  // The buttons and the keys.

  /** So many bins of an axis, as near to `first` as it allows. */
  function span(axis, first, count) {
    const all = binsOf(rulers[axis]);
    const from = clamp(first, 0, Math.max(all - count, 0));
    return [from, Math.min(from + count, all)];
  }

  function zoom(factor) {
    choose(current());
    change({
      zoom: view.zoom.map(([first, stop], axis) => {
        const count = Math.ceil((stop - first) * factor);
        return span(axis, chosen[axis] - Math.floor(count / 2), count);
      }),
    });
  }

  function reset() {
    change({ zoom: wholeZoom(picture) });
  }

  /** Go to a further bin. The view follows. */
  function move(axis, steps) {
    const [first, stop] = view.zoom[axis];
    const bins = current();
    const bin = clamp(bins[axis] + steps * scaleOf(rulers[axis], [first, stop]).dir, 0, binsOf(rulers[axis]) - 1);
    choose(bins.with(axis, bin));
    if (isInView(chosen)) return;
    change({ zoom: view.zoom.with(axis, span(axis, bin < first ? bin : bin + 1 - (stop - first), stop - first)) });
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
      Enter: plot.pick && (() => plot.pick(cellOf(rulers, current()))),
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

  const fit = drawnToWidth(body, draw);
  return {
    node,
    show(text) {
      const isNew = text !== textOfView(picture, view);
      if (isNew) view = viewOfText(picture, text, plot.switches);
      if (isNew && charts.length) draw();
      fit.refit();
    },
    dispose() {
      fit.dispose();
      for (const { chart } of charts) chart.destroy();
    },
  };
}
