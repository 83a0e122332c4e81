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
function resolved(value, step, digits) {
  const [top, bottom] = [value, step].map((number) => Math.floor(Math.log10(Math.abs(number))));
  return numeral(value, step ? clamp(top - bottom + 2 || 0, digits, 15) : digits);
}

/** A bin's value, with its errors if it has any. */
function quoted({ values, below, above }, bin, digits = Number.isInteger(values[bin]) ? 9 : 6) {
  const error = above?.[bin] || below?.[bin];
  const value = resolved(values[bin], error, digits);
  if (!value || !error) return value;
  const [up, down] = [above[bin], below[bin]].map((length) => numeral(length, 2));
  return `${value} ${up === down ? `± ${up}` : `+${up} −${down}`}`;
}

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

/** Draw whenever a node gets another width, or the colours change. Return what ends that. */
function fitted(node, draw) {
  const scheme = matchMedia("(prefers-color-scheme: dark)");
  let [width, frame] = [0, 0];
  const watcher = new ResizeObserver(() => {
    if (!node.clientWidth || node.clientWidth === width) return;
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(() => (width = node.clientWidth) && draw());
  });
  watcher.observe(node);
  scheme.onchange = () => (width = node.clientWidth) && draw();
  return () => {
    watcher.disconnect();
    cancelAnimationFrame(frame);
    scheme.onchange = null;
  };
}
