// Nodes, tables and numerals. Users' text reaches the page only as text nodes, through `element`.

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child != null && child !== false));
  return node;
}

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const counted = (number) => number.toLocaleString("en");

/** A title, from its plain, lowered and raised runs. */
function typeset(runs) {
  return runs.map(([text, level]) => (level ? element(level, {}, text) : text));
}

function numeral(value, digits = 4) {
  if (value === null || Number.isNaN(value)) return "";
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(digits));
  const text = size && (size < 1e-3 || size >= 1e7) ? rounded.toExponential() : String(rounded);
  return text.replace("Infinity", "∞").replace(/^-/, "−");
}

/** A numeral that has more digits, if it needs them to show a difference of size `step`. */
function numeralToShow(value, step, digits) {
  const [top, bottom] = [value, step].map((number) => Math.floor(Math.log10(Math.abs(number))));
  return numeral(value, step ? clamp(top - bottom + 2 || 0, digits, 15) : digits);
}

/** A bin's value, with its errors if it has any. */
function valueWithErrors({ values, below, above }, bin, digits = Number.isInteger(values[bin]) ? 9 : 6) {
  const error = above?.[bin] || below?.[bin];
  const value = numeralToShow(values[bin], error, digits);
  if (!value || !error) return value;
  const [up, down] = [above[bin], below[bin]].map((length) => numeral(length, 2));
  return `${value} ${up === down ? `± ${up}` : `+${up} −${down}`}`;
}

/** Without case, and with look-alikes made one, such as the micro sign and mu. */
const searchable = (text) => text.normalize("NFKD").toLowerCase().replaceAll("ς", "σ");

/** A table whose first column names its rows. Under a heading, the other columns are numbers. */
function tableOf(heading, rows) {
  const cell = (tag, scope, text, i) => element(tag, { scope, className: heading && i ? "number" : "" }, text);
  const line = (cells) => element("tr", {}, ...cells.map((text, i) => cell(i ? "td" : "th", "row", text, i)));
  const top = heading && element("thead", {}, element("tr", {}, ...heading.map((text, i) => cell("th", "col", text, i))));
  return element("table", { className: heading ? "numbers" : "facts" }, top, element("tbody", {}, ...rows.map(line)));
}

function swatch(shape, ink) {
  const node = element("i", { className: `swatch ${shape}` });
  node.style.color = ink;
  return node;
}

/**
 * Draw whenever a node gets another width, or the colours change.
 * `refit` does so at once if it is due, and `dispose` ends it.
 */
function drawnToWidth(node, draw) {
  const scheme = matchMedia("(prefers-color-scheme: dark)");
  let [width, frame] = [0, 0];
  function refit() {
    if (!node.clientWidth || node.clientWidth === width) return;
    width = node.clientWidth;
    draw();
  }
  const watcher = new ResizeObserver(() => {
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(refit);
  });
  watcher.observe(node);
  scheme.onchange = () => {
    width = 0;
    refit();
  };
  return {
    refit,
    dispose() {
      watcher.disconnect();
      cancelAnimationFrame(frame);
      scheme.onchange = null;
    },
  };
}

/** The longest time between the two clicks of a double click, in milliseconds. */
const DOUBLE_CLICK = 500;

/** Act on a click once it is sure that no second one follows. */
function unlessDoubled(act) {
  const timer = setTimeout(act, DOUBLE_CLICK);
  const cancel = ({ detail }) => detail > 1 && clearTimeout(timer);
  addEventListener("mousedown", cancel, { once: true, capture: true });
}
