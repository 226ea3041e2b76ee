// The words around the picture: its heading, the lists beside it, the legend and the tooltip.
const WAYS = ["Out", "In"];
const wayColour = (way) => WAY_SHADES[way][1];

// The chosen node's day, or the chosen group's, or the network's.
function dayInView(part) {
  const own = state.node ? [state.node] : nodes.filter((node) => state.group === null || node.group === state.group);
  const of = (node, frame) => (state.node || !data.summed ? node.traffic[part][frame] : node.curves[part][OUT][frame] || 0);
  return upTo(FRAMES + 1).map((frame) => own.reduce((sum, node) => sum + of(node, frame), 0));
}

function drawClock() {
  const days = PARTS.map(dayInView), when = state.frame === ALL_DAY ? "all day" : data.frames[state.frame];
  const part = data.parts[state.part];
  byId("when").textContent = FRAMES === 1 ? part : part === "The day" ? when[0].toUpperCase() + when.slice(1) : `${part}, ${when}`;
  const where = state.node ? "out and in" : state.group === null ? "in the network" : `from group ${state.group}`;
  byId("total").textContent = data.summed ? `About ${amount(Number(now(days).toPrecision(3)))} ${where}` : "Each edge's mean";
  if (FRAMES === 1) return;
  const top = greatest(days.flatMap((day) => day.slice(0, FRAMES))) || 1;
  [...byId("bars").children].forEach((bar, frame) => {
    bar.style.height = `${(100 * days[state.part][frame]) / top}%`;
    bar.classList.toggle("now", frame === state.frame);
  });
  byId("bars").classList.toggle("all", state.frame === ALL_DAY);
  set(byId("time"), { "aria-valuetext": when });
  set(byId("all"), { "aria-pressed": state.frame === ALL_DAY });
}

function drawTicks() {
  const ticks = byId("ticks"), room = 16 + 7 * greatest(data.starts.map((name) => name.length));
  const least = Math.ceil((FRAMES * room) / (ticks.clientWidth || 1));
  const step = upTo(2 * least).find((n) => n >= least && FRAMES % n === 0) ?? least;
  ticks.replaceChildren();
  for (let at = 0; at + least <= FRAMES; at += step) add(ticks, "span", { style: `left:${(100 * at) / FRAMES}%` }, data.starts[at]);
}

function list(title, flows, nameOf, nodeOf) {
  if (!flows.length) return;
  add(byId("details"), "h3", {}, title);
  const rows = add(byId("details"), "ol");
  for (const flow of flows) {
    const { edge, value } = flow, row = add(add(rows, "li"), "button", { type: "button", title: nameOf(edge).join(" ") });
    nameOf(edge).forEach((name, line) => {
      add(row, "span", {}, name);
      if (!line) add(row, "b", {}, spell(value, DIGITS));
    });
    add(row, "i", { style: `width:${Math.min((100 * size(value)) / shown.top, 100)}%;background:${shade(shadesOf(flow), 0.5)}` });
    row.addEventListener("click", () => {
      pick(nodeOf(edge));
      byId("clear").focus({ preventScroll: true });
    });
  }
}

function drawCurves(node) {
  const known = node.curves.flat().flatMap((curve) => [...curve.subarray(0, FRAMES)]).filter(Number.isFinite);
  const low = data.summed ? 0 : Math.min(...known), range = Math.max(...known) - low || 1;
  const box = { viewBox: `0 0 ${FRAMES - 1} 1`, preserveAspectRatio: "none", role: "img", "aria-label": "Out and in, through the day" };
  const chart = add(byId("details"), "svg", box);
  if (state.frame !== ALL_DAY) add(chart, "path", { d: `M${state.frame},0v1`, style: "stroke:#c3d0da" });
  node.curves[state.part].forEach((curve, way) => {
    const steps = upTo(FRAMES).filter((frame) => !Number.isNaN(curve[frame])).map((frame) => `${frame},${1 - (curve[frame] - low) / range}`);
    if (steps.length) add(chart, "path", { d: `M${steps.join("L")}`, style: `stroke:${wayColour(way)};stroke-dasharray:${way ? "4 3" : "none"}` });
  });
}

function drawDetails() {
  const details = byId("details"), { node } = state;
  // Beside the map the lists fill its height. Under it, on a phone, they are short.
  const under = details.offsetTop > svg.parentNode.offsetTop, rows = under ? 5 : Math.floor((view.height - 190) / 55);
  details.replaceChildren();
  if (!node) {
    const flows = shown.flows.filter(({ edge }) => edge.from !== edge.to).slice(0, under ? rows : (view.height - 50) / 48);
    const brief = flows.every(({ edge }) => edge.from.name.length + edge.to.name.length < 16);
    const lines = ({ from, to }) => (brief ? [`${from.name} → ${to.name}`] : [from.name, `→ ${to.name}`]);
    return list(data.summed ? "Largest flows" : "Largest means", flows, lines, ({ from }) => from);
  }
  const title = add(details, "div", { class: "map-title" });
  add(title, "strong", { dir: "auto" }, node.name);
  add(title, "button", { type: "button", id: "map-clear", "aria-label": "Show all nodes" }, "×").addEventListener("click", () => {
    pick(null);
    svg.focus({ preventScroll: true });
  });
  add(details, "p", {}, [`Group ${node.group}`, node.doubt].filter(Boolean).join(". "));
  const totals = add(details, "p");
  WAYS.forEach((name, way) => {
    add(totals, "b", { style: `color:${wayColour(way)};display:inline-block` }, `${name} ${spell(node.curves[state.part][way][state.frame], DIGITS)}`);
  });
  if (FRAMES > 1) drawCurves(node);
  for (const [heading, near, far] of [["Goes to", "from", "to"], ["Comes from", "to", "from"]]) {
    const flows = shown.flows.filter(({ edge }) => edge[near] === node && (edge[far] !== node || near === "from"));
    list(heading, flows.slice(0, rows), (edge) => [edge[far] === node ? "Itself" : edge[far].name], (edge) => edge[far]);
  }
}

function drawLegend() {
  const legend = byId("widths"), top = roundDown(shown.top);
  legend.replaceChildren();
  const period = state.frame === ALL_DAY ? " in a day" : `, ${data.frames[state.frame]}`;
  add(legend, "h3", {}, data.summed ? `${data.units || "flow"}${period}` : `mean ${data.units}`);
  const rows = signed ? [[1, data.shades[0]], [-1, data.shades[1]]] : [[1, state.node ? WAY_SHADES[OUT] : data.shades[0]]];
  for (const [sign, shades] of rows) {
    for (const value of [top, roundDown(top / 2), roundDown(top / 10)]) {
      const share = weightOf(value), sample = add(legend, "span");
      add(sample, "i", { style: `height:${widthOf(share)}px;background:${shade(shades, share)}` });
      sample.append(spell(sign * value));
    }
  }
}

// Describes a node or a flow at a place on the map, or with nothing, hides the tooltip.
function tell(item, x = item?.px, y = item?.py) {
  const tip = byId("tip");
  tip.replaceChildren();
  set(byId("ring"), item?.mark ? { cx: item.px, cy: item.py, r: item.r + 3 } : { r: 0 });
  svg.classList.toggle("over", Boolean(item?.mark));
  if (!item) return;
  const lines = item.edge
    ? [`${item.edge.from.name} → ${item.edge.to.name}`, amount(item.value)]
    : [item.name, ...WAYS.map((name, way) => `${name}: ${amount(item.curves[state.part][way][state.frame])}`), `Group ${item.group}`, item.doubt];
  lines.filter(Boolean).forEach((line, at) => add(tip, at ? "span" : "strong", {}, line));
  const above = y - tip.offsetHeight - 20;
  tip.style.left = `${clamp(x - tip.offsetWidth / 2, 4, view.width - tip.offsetWidth - 4)}px`;
  tip.style.top = `${above > 0 ? above : y + 22}px`;
}
