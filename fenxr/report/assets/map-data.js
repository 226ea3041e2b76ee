// The map's numbers, and which of them are in view. Names reach the page only through textContent.
const byId = (name) => document.getElementById(`map-${name}`);
const data = JSON.parse(byId("data").textContent);
const upTo = (count) => Array.from({ length: count }, (_, at) => at);
const greatest = (values) => values.reduce((top, value) => (value > top ? value : top), 0);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const size = (value) => Math.abs(value) || 0;
const FRAMES = data.frames.length, ALL_DAY = FRAMES, PARTS = upTo(data.parts.length);
const OUT = 0, IN = 1, DIGITS = data.summed ? 2 : 3;
// How heavily the median curve is drawn, as a share of the heaviest.
const MIDDLING = 0.16;
const state = { part: 0, frame: ALL_DAY, node: null, group: null };

function add(parent, tag, attributes = {}, text = "") {
  const space = tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI;
  const element = document.createElementNS(space, tag);
  element.textContent = text;
  return parent.appendChild(set(element, attributes));
}

function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function decoded(text, Type) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
  return new Type(bytes.buffer);
}

// A day's frames, and after them the whole day's total or mean.
function withWholeDay(curve) {
  const slots = data.slots.reduce((a, b) => a + b);
  curve[ALL_DAY] = data.slots.reduce((sum, n, at) => sum + curve[at] * (data.summed ? 1 : n / slots), 0);
  return curve;
}

// Returns a reader of curves by (row, curve), from two-byte steps on each row's own scale.
function unpacked(packed, curves) {
  const scales = decoded(packed.scales, Float32Array), codes = decoded(packed.codes, Uint16Array);
  const values = new Float64Array((codes.length / FRAMES) * (FRAMES + 1));
  const read = (at) => values.subarray(at * (FRAMES + 1), (at + 1) * (FRAMES + 1));
  for (let at = 0; at < codes.length / FRAMES; at++) {
    const row = Math.floor(at / curves), curve = read(at);
    for (let frame = 0; frame < FRAMES; frame++) {
      const code = codes[at * FRAMES + frame];
      curve[frame] = code === 0xffff ? NaN : scales[2 * row] + code * scales[2 * row + 1];
    }
    withWholeDay(curve);
  }
  return (row, curve) => read(row * curves + curve);
}

const nodeCurve = unpacked(data.nodes, 2 * PARTS.length), edgeCurve = unpacked(data.edges, PARTS.length);
const nodes = data.names.map((name, at) => {
  const curves = PARTS.map((part) => [OUT, IN].map((way) => nodeCurve(at, 2 * part + way)));
  const traffic = curves.map(([out, into]) => withWholeDay(out.map((value, frame) => size(value) + size(into[frame]))));
  return { at, name, curves, traffic, group: data.groups[at] };
});
for (const at of data.missing) nodes[at].doubt = "No coordinates: drawn among its partners";
for (const at of data.far) nodes[at].doubt = "Far from the rest: drawn at the edge";
const ends = decoded(data.ends, Uint16Array);
const edges = upTo(ends.length / 2).map((at) => ({
  from: nodes[ends[2 * at]],
  to: nodes[ends[2 * at + 1]],
  curves: PARTS.map((part) => edgeCurve(at, part)),
}));

// The greatest size in any frame, and in a whole day, of any kind of day.
const peaks = (curves) => [
  greatest(curves.map((curve) => greatest(curve.subarray(0, FRAMES).map(size)))),
  greatest(curves.map((curve) => size(curve[ALL_DAY]))),
];
for (const edge of edges) edge.peaks = peaks(edge.curves);
for (const node of nodes) node.peaks = peaks(node.traffic);
const peakOf = (item) => item.peaks[Number(state.frame === ALL_DAY)];
const scaleOf = (items) => greatest(items.map(peakOf)) || 1;
const now = (curves) => curves[state.part][state.frame];
// A fit of amounts may dip a little under zero, which does not make them signed.
const dip = data.summed ? -0.1 * greatest(edges.map((edge) => edge.peaks[0])) : 0;
const signed = edges.some((edge) => edge.curves.some((curve) => curve.some((value, frame) => frame < FRAMES && value < dip)));
const busiest = [...nodes].sort((a, b) => b.peaks[1] - a.peaks[1]);

// The flows to draw, the largest first, and their scale, which no time or kind of day changes.
function chosenFlows() {
  const inView = ({ from, to }) =>
    state.node ? from === state.node || to === state.node
      : state.group === null || from.group === state.group || to.group === state.group;
  const own = edges.filter(inView);
  const flows = own.map((edge) => ({ edge, value: now(edge.curves) })).filter(({ value }) => (signed ? value : value > 0));
  flows.sort((a, b) => size(b.value) - size(a.value));
  const drawable = own.filter(({ from, to }) => from !== to), top = scaleOf(drawable);
  // Where a few flows dwarf the rest, a power under 1 keeps the middling ones in sight.
  const main = drawable.sort((a, b) => peakOf(b) - peakOf(a)).slice(0, data.room);
  const median = main.length ? peakOf(main[main.length >> 1]) / top : MIDDLING;
  return { flows, top, main, power: clamp(Math.log(MIDDLING) / Math.log(Math.min(median, 0.99)), 0.5, 1.5) };
}

function spell(value, digits = 3) {
  if (Number.isNaN(value)) return "none";
  if (size(value) && (size(value) < 1e-4 || size(value) >= 1e12)) return value.toExponential(1);
  const options = size(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return value.toLocaleString("en", options).replace("-", "−");
}
const amount = (value) => (Number.isNaN(value) ? "none" : `${spell(value, DIGITS)} ${data.units}`.trim());

// The greatest of 1, 2 and 5 times a power of ten that is no more than the value.
function roundDown(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2].find((factor) => factor * power <= value) ?? 1);
}
