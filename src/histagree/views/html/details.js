// What an opened entry shows. Its data is unpacked only then: packing.py gives the format.

const chunks = document.querySelectorAll("script.chunk");
let latest = {};

/** The entries of a chunk. Neighbouring rows share one, so the latest is kept. */
function entriesOf(index) {
  if (latest.index !== index) latest = { index, entries: unpack(index) };
  return latest.entries;
}

async function unpack(index) {
  const packed = Uint8Array.from(atob(chunks[index].textContent), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const pieces = [];
  for (const reader = stream.getReader(); ; ) {
    const { done, value } = await reader.read();
    if (done) break;
    pieces.push(value);
  }
  const bytes = new Uint8Array(await new Blob(pieces).arrayBuffer());
  const split = bytes.indexOf(0);
  const planes = bytes.subarray(split + 1);
  const count = planes.length / 8;
  const joined = planes.map((_, i) => planes[(i % 8) * count + Math.floor(i / 8)]);
  const numbers = new Float64Array(joined.buffer);
  const text = new TextDecoder().decode(bytes.subarray(0, split));
  return JSON.parse(text, (_, value) => (value?.slice instanceof Array ? numbers.subarray(...value.slice) : value));
}

function tableOf(heading, rows) {
  const line = (cells, tag) =>
    element("tr", {}, ...cells.map((cell, i) => element(tag(i), { className: heading && i ? "number" : "" }, cell)));
  const lines = rows.map((cells) => line(cells, (i) => (heading || i ? "td" : "th")));
  return element("table", {}, heading && line(heading, () => "th"), ...lines);
}

/** Fill a cell with an entry's plots and words. Its plots follow its width until it is removed. */
async function showDetails(cell, row) {
  const details = (await entriesOf(row.chunk))[row.place];
  const figures = details.pictures.map(figure);
  const words = element("div", { className: "words" },
    details.headline && element("p", {}, element("strong", {}, details.headline)),
    details.reason ? element("p", {}, details.reason) : null,
    tableOf(null, details.facts),
    ...details.diagnostics.map(([severity, text]) => element("p", { className: `diagnostic ${severity}` }, text)),
    ...details.tables.map(([heading, rows]) => tableOf(heading, rows)));
  const holder = element("div", { className: "figures" }, ...figures.map(({ node }) => node));
  cell.append(
    element("h2", {}, ...typeset(details.title)),
    element("div", { className: "columns" }, figures.length ? holder : null, words));
  let width = 0;
  const watcher = new ResizeObserver(() => {
    if (!holder.isConnected) {
      watcher.disconnect();
      figures.forEach(({ clear }) => clear());
    } else if (holder.clientWidth !== width) {
      width = holder.clientWidth;
      requestAnimationFrame(() => figures.forEach(({ draw }) => draw()));
    }
  });
  watcher.observe(holder);
}
