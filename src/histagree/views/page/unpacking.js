// An entry's details are unpacked only when they are wanted. packing.py gives the format.

const chunks = document.querySelectorAll("script.chunk");
const unpacked = new Map();
const MOST_UNPACKED = 16;

async function detailsOf({ chunk, place }) {
  if (!unpacked.has(chunk)) unpacked.set(chunk, unpack(chunk));
  const entries = unpacked.get(chunk);
  if (unpacked.size > MOST_UNPACKED) unpacked.delete(unpacked.keys().next().value);
  return (await entries)[place];
}

async function unpack(index) {
  const letters = atob(chunks[index].textContent);
  const packed = new Uint8Array(letters.length).map((_, i) => letters.charCodeAt(i));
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
  const arrays = [];
  let taken = 0;
  return JSON.parse(text, (_, value) => {
    if (value?.repeats !== undefined) return arrays[value.repeats];
    if (value?.takes === undefined) return value;
    arrays.push(numbers.subarray(taken, (taken += value.takes)));
    return arrays.at(-1);
  });
}
