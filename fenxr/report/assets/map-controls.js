// What the reader can do. Every change of state goes through `update`.
const select = document.getElementById("node"), slider = byId("time");
const partButtons = [...(byId("parts")?.children ?? [])], groupButtons = [...byId("groups").children];
const MOST_ZOOM = 64, DAY_MS = 12000;
let timer = null, cursor = null, waiting = false;

function update(change = {}) {
  Object.assign(state, change);
  shown = chosenFlows();
  partButtons.forEach((button, part) => set(button, { "aria-pressed": part === state.part }));
  groupButtons.forEach((button, group) => set(button, { "aria-pressed": group === state.group }));
  if (slider && state.frame !== ALL_DAY) slider.value = state.frame;
  drawClock();
  drawDetails();
  drawLegend();
  drawMap();
  tell(null);
}

function pick(node) {
  if (node && !onScreen(node)) Object.assign(view, { x: node.x, y: node.y });
  update({ node, group: null });
  cursor = node ?? cursor;
  if (node && select && Number(select.value) !== node.at) {
    select.value = node.at;
    select.dispatchEvent(new Event("change"));
  }
}

function play(on) {
  clearInterval(timer);
  const step = () => update({ frame: (Number(slider.value) + 1) % FRAMES });
  timer = on ? setInterval(step, Math.min(DAY_MS / FRAMES, 900)) : null;
  set(byId("play"), { "aria-pressed": on });
  if (on) update({ frame: Number(slider.value) });
}

// Pans by some pixels, and zooms about a place, which stays where it is.
function move(dx, dy, factor = 1, [x, y] = middle()) {
  const zoom = clamp(view.zoom * factor, 1, MOST_ZOOM), [mx, my] = middle();
  const before = view.unit * view.zoom, after = view.unit * zoom;
  view.x = clamp(view.x + (x - mx - dx) / before - (x - mx) / after, -0.5, 0.5);
  view.y = clamp(view.y + (y - my - dy) / before - (y - my) / after, -0.5, 0.5);
  view.zoom = zoom;
  if (waiting) return;
  waiting = true;
  requestAnimationFrame(() => {
    waiting = false;
    drawMap();
    drawLegend();
    tell(null);
  });
}

function fit() {
  Object.assign(view, { x: 0, y: 0, zoom: 1 });
  update();
}

function placeOf(event) {
  const { left, top } = svg.getBoundingClientRect();
  return [event.clientX - left, event.clientY - top];
}

const nearest = (items, cost) => items.reduce((best, item) => (cost(item) < (best ? cost(best) : Infinity) ? item : best), null);

// The node under a pointer, or near it: small nodes are hard to hit, above all with a finger.
function nodeAt(event) {
  const [x, y] = placeOf(event), slack = event.pointerType === "touch" ? 16 : 5;
  return nearest(nodes, ({ px, py, r }) => {
    const distance = Math.hypot(px - x, py - y);
    return distance < r + slack ? distance : Infinity;
  });
}

const pointers = new Map();
let travelled = 0;
svg.addEventListener("pointerdown", (event) => {
  if (event.button) return;
  if (!pointers.size) travelled = 0;
  pointers.set(event.pointerId, placeOf(event));
  svg.setPointerCapture(event.pointerId);
});
svg.addEventListener("pointermove", (event) => {
  const [x, y] = placeOf(event), last = pointers.get(event.pointerId);
  if (!last) {
    const node = nodeAt(event);
    return node ? tell(node) : tell(event.target.flow, x, y);
  }
  const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
  const apart = ([a, b]) => Math.hypot(a - other[0], b - other[1]) || 1;
  pointers.set(event.pointerId, [x, y]);
  travelled += Math.hypot(x - last[0], y - last[1]);
  if (other) move(0, 0, apart([x, y]) / apart(last), other);
  else move(x - last[0], y - last[1]);
});
svg.addEventListener("pointerup", (event) => {
  if (!pointers.delete(event.pointerId) || pointers.size || travelled > 6) return;
  const node = nodeAt(event);
  if (node || state.node) pick(node === state.node ? null : node);
});
svg.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
svg.addEventListener("pointerleave", () => tell(null));
svg.addEventListener("blur", () => tell(null));
svg.addEventListener("dblclick", (event) => move(0, 0, 2, placeOf(event)));
// A bare wheel scrolls the page, until the reader has zoomed in. A trackpad's pinch comes with Ctrl.
svg.addEventListener("wheel", (event) => {
  if (!event.ctrlKey && !event.metaKey && view.zoom === 1) return;
  event.preventDefault();
  move(0, 0, Math.exp(-clamp(event.deltaY * (event.deltaMode ? 16 : 1), -30, 30) / 100), placeOf(event));
}, { passive: false });

function step(dx, dy) {
  const along = (node) => (node.x - cursor.x) * dx + (node.y - cursor.y) * dy;
  const aside = (node) => Math.abs((node.x - cursor.x) * dy - (node.y - cursor.y) * dx);
  cursor = cursor ? nearest(nodes, (node) => (along(node) > 0 ? along(node) + 2 * aside(node) : Infinity)) ?? cursor : busiest[0];
  if (!onScreen(cursor)) {
    Object.assign(view, { x: cursor.x, y: cursor.y });
    drawMap();
  }
  tell(cursor);
}

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const zoomIn = () => move(0, 0, 1.6), zoomOut = () => move(0, 0, 1 / 1.6), choose = () => pick(cursor ?? busiest[0]);
const KEYS = { Enter: choose, " ": choose, Escape: () => pick(null), "+": zoomIn, "=": zoomIn, "-": zoomOut, 0: fit };
svg.addEventListener("keydown", (event) => {
  const way = ARROWS[event.key];
  if (event.ctrlKey || event.metaKey || event.altKey || !(way || KEYS[event.key])) return;
  event.preventDefault();
  if (!way) KEYS[event.key]();
  else if (event.shiftKey) move(-60 * way[0], -60 * way[1]);
  else step(...way);
});

byId("in").addEventListener("click", zoomIn);
byId("out").addEventListener("click", zoomOut);
byId("fit").addEventListener("click", fit);
partButtons.forEach((button, part) => button.addEventListener("click", () => update({ part })));
groupButtons.forEach((button, group) => {
  button.addEventListener("click", () => update({ node: null, group: group === state.group ? null : group }));
});
select?.addEventListener("change", () => pick(nodes[select.value]));
if (slider) {
  slider.style.setProperty("--frames", FRAMES);
  data.frames.forEach(() => add(byId("bars"), "i"));
  const day = dayInView(0).slice(0, FRAMES);
  slider.value = day.indexOf(greatest(day));
  // Signed readings may cancel over the day, so their map opens where they are largest.
  if (signed && !data.summed) state.frame = Number(slider.value);
  const show = (frame) => {
    play(false);
    update({ frame });
  };
  // A click on the thumb where it rests changes no value, but still leaves "all day".
  for (const kind of ["input", "click"]) slider.addEventListener(kind, () => show(Number(slider.value)));
  byId("all").addEventListener("click", () => show(state.frame === ALL_DAY ? Number(slider.value) : ALL_DAY));
  byId("play").addEventListener("click", () => play(timer === null));
}

function resize() {
  measure();
  drawMap();
  drawLegend();
  if (slider) drawTicks();
}
byId("box").hidden = byId("keys").hidden = false;
measure();
update();
if (slider) drawTicks();
new ResizeObserver(resize).observe(svg);
matchMedia("print").addEventListener("change", resize);
