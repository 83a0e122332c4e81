// Users' text reaches the page only as text nodes, through `element`.

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child != null));
  return made;
}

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
