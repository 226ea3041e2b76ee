// The picture. It is drawn in pixels, so curves and names keep their size as the map is zoomed.
const svg = byId("view"), view = { x: 0, y: 0, zoom: 1, width: 0, height: 0, unit: 1 };
const WAY_SHADES = [["#a9d0e8", "#005c91"], ["#f3c9a4", "#b84d00"]];
// Colour alone tells six groups apart. The rest are squares.
const ROUND_GROUPS = 6;
const NAME_HEIGHT = 14, HEADING = 52;
const ruler = document.createElement("canvas").getContext("2d");
let shown = chosenFlows();

for (const node of busiest) node.mark = add(byId("nodes"), "rect", { "data-node": node.at });

function measure() {
  const { width, height } = svg.getBoundingClientRect(), margin = clamp(width / 12, 24, 60);
  // A layout by similarity has no north, so on a phone it is stood on end.
  const [x, y] = data.placed || width >= height ? [data.x, data.y] : [data.y, data.x];
  for (const node of nodes) Object.assign(node, { x: x[node.at], y: y[node.at] });
  if (!width || !height) return;
  const extent = [x, y].map((values) => 2 * greatest(values.map(size)));
  const unit = Math.min((width - 2 * margin) / extent[0], (height - HEADING - 56) / extent[1], 2 * width);
  Object.assign(view, { width, height, unit });
  set(svg, { viewBox: `0 0 ${width} ${height}` });
}

const middle = () => [view.width / 2, (view.height + HEADING - 12) / 2];
const spacing = () => Math.sqrt((view.width * view.height) / nodes.length) * view.zoom ** 0.6;
const weightOf = (value) => (size(value) / shown.top) ** shown.power;
// A power over 1 lightens a crowd of like flows, but is not let to exaggerate their widths.
const widthOf = (weight) => Math.max(weight ** (1 / Math.max(shown.power, 1)) * clamp(spacing() / 7, 4.5, 13), 0.5);

function shade(pair, share) {
  const [low, high] = pair.map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
  return `rgb(${low.map((value, at) => Math.round(value + (high[at] - value) * share ** 0.7))})`;
}

function shadesOf({ edge, value }) {
  if (signed || !state.node) return data.shades[Number(value < 0)];
  return WAY_SHADES[edge.from === state.node ? OUT : IN];
}

// An arrow that bends to its left, so the two ways of an edge lie apart, and widens to its head.
function arrow(from, to, width) {
  const dx = to.px - from.px, dy = to.py - from.py, length = Math.hypot(dx, dy);
  const clear = length - from.r - to.r - 2;
  if (clear < 2) return null;
  const cx = from.px + dx / 2 + data.bend * dy, cy = from.py + dy / 2 - data.bend * dx;
  const point = (t, aside) => {
    const u = 1 - t, tx = u * (cx - from.px) + t * (to.px - cx), ty = u * (cy - from.py) + t * (to.py - cy);
    const out = (aside + width / 2) / Math.hypot(tx, ty);
    return [u * u * from.px + 2 * u * t * cx + t * t * to.px + out * ty, u * u * from.py + 2 * u * t * cy + t * t * to.py - out * tx];
  };
  const first = (0.5 * from.r) / length, tip = 1 - (to.r + 1.5) / length;
  const neck = tip - Math.min(3.5 + 1.3 * width, 0.6 * clear) / length, barb = 0.85 * width + 1.1;
  const side = (sign) => {
    const [a, m, b] = [[first, 0.3], [(first + neck) / 2, 0.45], [neck, 0.5]].map(([t, half]) => point(t, sign * half * width));
    return [a, m.map((value, at) => 2 * value - (a[at] + b[at]) / 2), b];
  };
  const points = [...side(1), point(neck, barb), point(tip, 0), point(neck, -barb), ...side(-1).reverse()];
  return `${points.map(([x, y], at) => `${"MQ LLLLQ "[at]}${x.toFixed(1)},${y.toFixed(1)}`).join("")}Z`;
}

const onScreen = ({ px, py }) => px > 0 && px < view.width && py > 0 && py < view.height;

function drawFlows() {
  const layer = byId("flows"), room = state.node ? 80 : data.room * clamp(view.width / 700, 0.5, 1);
  const drawn = [], joined = new Set();
  for (const flow of shown.flows) {
    const { from, to } = flow.edge;
    if (from === to || !(onScreen(from) || onScreen(to))) continue;
    // Past the largest of all, a node that has no curve yet gets its own largest.
    if (drawn.length >= (joined.has(from) && joined.has(to) ? room : 1.5 * room)) continue;
    drawn.push(flow);
    joined.add(from).add(to);
  }
  layer.replaceChildren();
  for (const flow of [...drawn].reverse()) {
    const share = weightOf(flow.value), d = arrow(flow.edge.from, flow.edge.to, widthOf(share));
    const style = `fill:${shade(shadesOf(flow), share)};stroke-width:${Math.min(4 * share, 1.4)};opacity:${Math.min(0.6 + share, 1)}`;
    if (d) add(layer, "path", { d, style }).flow = flow;
  }
  return drawn;
}

function placeNodes() {
  const [x, y] = middle(), scale = view.unit * view.zoom, top = scaleOf(nodes);
  const largest = clamp(spacing() / 6, 7, 16), least = clamp(spacing() / 22, 1.3, 3);
  const radius = (value) => Math.max(largest * Math.sqrt(value / top), least);
  for (const node of nodes) {
    node.px = x + (node.x - view.x) * scale;
    node.py = y + (node.y - view.y) * scale;
    node.r = radius(now(node.traffic));
    // Names keep clear of a node at its largest, so they stand still as the day plays.
    node.reach = radius(peakOf(node));
  }
}

function drawNodes(isLit) {
  for (const node of nodes) {
    const { px, py, r, doubt } = node, colour = data.colours[node.group];
    set(node.mark, {
      x: px - r, y: py - r, width: 2 * r, height: 2 * r, rx: node.group < ROUND_GROUPS ? r : r / 4,
      fill: doubt ? "#fff" : colour,
      stroke: node === state.node ? "#000" : doubt ? colour : "#fff",
      "stroke-width": node === state.node || doubt ? 2 : Math.min(r / 4, 1.3),
      opacity: isLit(node) ? 1 : 0.25,
    });
  }
}

function drawNames(wanted) {
  const layer = byId("names"), most = clamp((view.width * view.height) / 30000, nodes.length <= 12 ? 12 : 6, 20) * Math.min(view.zoom, 2);
  const candidates = wanted.filter(onScreen).slice(0, 3 * most);
  const overlap = (a, b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];
  const boxOf = ({ px, py, reach }) => [px - reach, py - reach, px + reach, py + reach];
  const marks = candidates.map(boxOf), longest = view.width < 500 ? 18 : 24;
  // Spots along the heaviest curves, with their weights, which names avoid where they can.
  const ink = shown.main.slice(0, 60).flatMap(({ from, to }, at) => upTo(9).map((step) => {
    const t = (step + 1) / 10, dx = to.px - from.px, dy = to.py - from.py, aside = 2 * t * (1 - t) * data.bend;
    const x = from.px + t * dx + aside * dy, y = from.py + t * dy - aside * dx;
    return [x - 4, y - 4, x + 4, y + 4, weightOf(peakOf(shown.main[at]))];
  }));
  // The heading, the zoom buttons and the scale bar.
  const taken = [[0, 0, 270, HEADING], [view.width - 50, 0, view.width, 116], [0, view.height - 36, 150, view.height]];
  layer.replaceChildren();
  ruler.font = `500 11.5px ${getComputedStyle(svg).fontFamily}`;
  candidates.forEach((node, rank) => {
    if (layer.childElementCount >= most) return;
    const letters = [...node.name], picked = node === state.node;
    const name = letters.length > longest ? `${letters.slice(0, longest - 1).join("").trimEnd()}…` : node.name;
    const width = ruler.measureText(name).width * (picked ? 1.15 : 1) + 4, gap = node.reach + 1;
    const places = [[gap, -NAME_HEIGHT / 2], [-gap - width, -NAME_HEIGHT / 2], [-width / 2, -gap - NAME_HEIGHT], [-width / 2, gap]]
      .map(([x, y]) => [node.px + x, node.py + y, node.px + x + width, node.py + y + NAME_HEIGHT])
      .filter((box) => box[0] > 0 && box[1] > 0 && box[2] < view.width && box[3] < view.height)
      .filter((box) => ![...taken, ...marks.slice(0, rank)].some((other) => overlap(box, other)));
    const hidden = (box) =>
      marks.filter((mark) => overlap(box, mark)).length + ink.reduce((sum, spot) => sum + overlap(box, spot) * spot[4], 0);
    const [box] = places.sort((a, b) => hidden(a) - hidden(b));
    if (!box || taken.slice(3).some((other) => overlap(marks[rank], other))) return;
    taken.push(box);
    add(layer, "text", { x: (box[0] + box[2]) / 2, y: box[3] - 3, "text-anchor": "middle", class: picked ? "picked" : "" }, name);
  });
}

function drawScale() {
  const layer = byId("scale"), perPixel = data.span / (view.unit * view.zoom);
  layer.replaceChildren();
  if (!data.distance) return;
  const length = roundDown(110 * perPixel), metres = data.distance === "km" && length < 1;
  const text = metres ? `${spell(1000 * length)} m` : `${spell(length)} ${data.distance}`;
  add(layer, "path", { d: `M15,${view.height - 17}v5h${length / perPixel}v-5` });
  add(layer, "text", { x: 20, y: view.height - 18 }, text);
  if (data.north) add(layer, "text", { x: view.width - 14, y: view.height - 14, "text-anchor": "end" }, "N ↑");
}

function drawMap() {
  if (!view.width) return;
  placeNodes();
  const drawn = drawFlows();
  let lit = busiest.filter((node) => state.group === null || node.group === state.group);
  if (state.node) {
    const own = drawn.map(({ edge }) => edge).sort((a, b) => b.peaks[1] - a.peaks[1]);
    lit = [...new Set([state.node, ...own.flatMap(({ from, to }) => [from, to])])];
  }
  const litSet = new Set(lit);
  drawNodes((node) => litSet.has(node));
  drawNames(lit);
  drawScale();
  svg.classList.toggle("zoomed", view.zoom > 1);
}
