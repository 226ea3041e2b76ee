// Draws the chosen node's curves. Names reach the page only through textContent.
"use strict";
(() => {
  const data = JSON.parse(document.getElementById("data").textContent);
  const select = document.getElementById("node");
  const WIDTH = 400, HEIGHT = 230, LEFT = 52, RIGHT = 16, TOP = 10, BOTTOM = 24;
  const WAYS = [["out", "Out"], ["in", "In"]];
  const spell = (value) => value.toLocaleString("en", { maximumSignificantDigits: 7 });

  function add(parent, tag, attributes = {}, text = "") {
    const space = tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI;
    const element = document.createElementNS(space, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return parent.appendChild(element);
  }

  // Round levels that span the values: from zero, unless they vary little around an offset.
  function levels(values) {
    let low = Math.min(...values), high = Math.max(...values);
    if (low > 0 && low < high / 2) low = 0;
    if (low === high) high = low + (Math.abs(low) || 1);
    const rough = (high - low) / 5, power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
    const first = Math.floor(low / step), last = Math.ceil(high / step);
    return Array.from({ length: last - first + 1 }, (_, at) => (first + at) * step);
  }

  function chart(panel, title, curves, ticks) {
    const svg = add(panel, "svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title });
    const start = data.x[0], span = data.x.at(-1) - start || 1;
    const x = (at) => LEFT + ((data.x[at] - start) / span) * (WIDTH - LEFT - RIGHT);
    const y = (value) => TOP + ((ticks.at(-1) - value) / (ticks.at(-1) - ticks[0])) * (HEIGHT - TOP - BOTTOM);
    for (const tick of ticks) {
      add(svg, "line", { x1: LEFT, x2: WIDTH - RIGHT, y1: y(tick), y2: y(tick) });
      add(svg, "text", { x: LEFT - 6, y: y(tick) + 4, "text-anchor": "end" }, spell(tick));
    }
    const room = Math.max(52, 8 * Math.max(...data.times.map((name) => name.length)));
    let named = -Infinity;
    data.times.forEach((name, at) => {
      if (x(at) - named < room) return;
      named = x(at);
      add(svg, "text", { x: named, y: HEIGHT - 5, "text-anchor": "middle" }, name);
    });
    curves.forEach((curve, way) => {
      const known = curve.filter((value) => value !== null);
      const [kind, name] = WAYS[way];
      if (!known.length) return add(panel, "p", { class: kind }, `${name}: no edges`);
      // A line of no length after each move leaves a dot where a point stands alone.
      const steps = curve.map((value, at) => {
        if (value === null) return "";
        const point = `${x(at).toFixed(1)},${y(value).toFixed(1)}`;
        return (curve[at - 1] ?? null) === null ? `M${point}h0` : `L${point}`;
      });
      add(svg, "path", { class: kind, d: steps.join("") });
      const peak = Math.max(...known);
      add(panel, "p", { class: kind }, `${name}: peaks at ${data.times[curve.indexOf(peak)]}, with ${spell(peak)}`);
    });
  }

  function draw() {
    const node = Number(select.value), name = data.names[node];
    const about = document.getElementById("about"), charts = document.getElementById("charts");
    about.replaceChildren();
    charts.replaceChildren();
    add(about, "strong", { dir: "auto" }, name);
    about.append(` is in group ${data.groups[node]}.`);
    const known = (values) => values.flat(2).filter((value) => value !== null);
    data.curves[node].forEach((curves, part) => {
      const panel = add(charts, "div");
      add(panel, "h3", {}, data.parts[part]);
      if (!known(curves).length) return add(panel, "p", {}, "Nothing to draw for such days.");
      // A day of one slot has no curve.
      if (data.x.length === 1) {
        return curves.forEach(([value], way) => add(panel, "p", {}, `${WAYS[way][1]}: ${value === null ? "no edges" : spell(value)}`));
      }
      chart(panel, `${name}, ${data.parts[part]}`, curves, levels(known(data.curves[node])));
    });
  }

  select.addEventListener("change", draw);
  // A browser may restore the reader's choice after this script has run.
  window.addEventListener("pageshow", draw);
  draw();
})();
