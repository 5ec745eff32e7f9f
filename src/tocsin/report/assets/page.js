// Draws the figures that the page carries, and wires up its controls.
"use strict";

const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const isTouch = matchMedia("(pointer: coarse)").matches;
const CONFIG = { displayModeBar: false, showSendToCloud: false, showTips: false, doubleClick: false };
const MARGIN = { l: 56, r: 12, t: 4, b: 40, pad: 0 }; // style.css allows for these

function unpack(id) {
  const packed = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(packed.length).map((_, i) => packed.charCodeAt(i));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

// A position is a row number or a time. Times are read as UTC, so that no zone shifts them.
function toNumber(position) {
  if (!isNaN(position)) return Number(position);
  return Date.parse(position.includes(" ") ? `${position.replace(" ", "T")}Z` : position);
}

function toPosition(number, axis) {
  return axis.type === "date" ? new Date(number).toISOString().slice(0, -1).replace("T", " ") : number;
}

// Charts that show the same rows, and zoom as one.
class Group {
  constructor(element, figures) {
    this.figures = figures;
    this.charts = all(".chart", element);
    this.drawn = new Set();
    const { data, layout } = figures[this.charts[0].id];
    const { x, customdata } = data.find((trace) => trace.customdata);
    this.home = this.range = layout.xaxis.range.map(toNumber);
    this.limits = [
      Math.min(this.home[0], toNumber(x[0])),
      Math.max(this.home[1], toNumber(x.at(-1))),
    ];
    const rows = customdata.at(-1) - customdata[0] + 1;
    this.narrowest = (4 * (this.limits[1] - this.limits[0])) / rows;

    for (const button of all("[data-scale], [data-shift]", element)) {
      button.onclick = () => this.move(+(button.dataset.scale ?? 1), +(button.dataset.shift ?? 0));
    }
    element.querySelector("[data-reset]").onclick = () => this.zoom(this.home);
    // A chart is drawn once it has a size, so closed incidents and other views cost nothing.
    const observer = new ResizeObserver((entries) => entries.forEach(({ target }) => this.draw(target)));
    this.charts.forEach((chart) => observer.observe(chart));
  }

  move(scale, shift) {
    const [from, to] = this.range;
    const middle = (from + to) / 2 + shift * (to - from);
    this.zoom([middle - (scale * (to - from)) / 2, middle + (scale * (to - from)) / 2]);
  }

  zoom([from, to]) {
    const [first, last] = this.limits;
    const width = Math.min(Math.max(to - from, this.narrowest), last - first);
    const start = Math.max(first, Math.min(from, last - width));
    this.range = [start, start + width];
    this.charts.forEach((chart) => this.draw(chart));
  }

  async draw(chart) {
    if (!chart.checkVisibility()) return;
    const [from, to] = this.range;
    const width = chart.clientWidth - MARGIN.l - MARGIN.r;
    const pixel = (position) => Math.round((width * (toNumber(position) - from)) / (to - from));
    const data = this.figures[chart.id].data.map((trace) => {
      if (trace.type === "heatmap") return withWholePixels(trace, pixel);
      return trace.name === "Incident" ? withNumbers(trace, pixel) : trace;
    });
    const layout = structuredClone(this.figures[chart.id].layout);
    const isBare = chart.classList.contains("bare");
    layout.xaxis.range = this.range.map((end) => toPosition(end, layout.xaxis));
    layout.xaxis.nticks = Math.max(3, Math.floor(chart.clientWidth / 90));
    layout.margin = { ...MARGIN, b: isBare ? 6 : MARGIN.b };
    layout.width = chart.clientWidth;
    layout.height = chart.clientHeight;
    layout.paper_bgcolor = "rgba(0,0,0,0)";
    layout.dragmode = isTouch ? false : "zoom"; // a finger must be able to scroll past
    if (isBare) Object.assign(layout.xaxis, { showticklabels: false, ticks: "" });
    if (chart.classList.contains("signal")) layout.yaxis.range = heightInView(data, this.range);

    const isNew = !this.drawn.has(chart);
    this.drawn.add(chart);
    await Plotly.react(chart, data, layout, CONFIG);
    if (!isNew) return;
    chart.on("plotly_relayout", () => this.zoom(chart.layout.xaxis.range.map(toNumber)));
    chart.on("plotly_doubleclick", () => this.zoom(this.home));
    chart.on("plotly_click", ({ points: [point] }) => {
      if (point.data.name === "Incident") showIncident(point.id);
    });
  }
}

// Cells that share a pixel become the furthest of them, or else a peak could go undrawn.
function withWholePixels(trace, pixel) {
  const pixels = trace.x.map(pixel);
  const last = pixels.length - 1;
  const isEdge = (i) => i === 0 || i === last || (pixels[i] > pixels[i - 1] && pixels[i] < pixels[last]);
  const edges = [...pixels.keys()].filter(isEdge);
  const further = (a, b) => (a === null || Math.abs(b) > Math.abs(a) ? b : a);
  const merged = (cells) => edges.slice(1).map((stop, i) => cells.slice(edges[i], stop).reduce(further));
  return { ...trace, x: edges.map((i) => trace.x[i]), z: trace.z.map(merged) };
}

// A marker shows its incident's number where the neighbours leave room.
function withNumbers(trace, pixel) {
  const pixels = [-Infinity, ...trace.x.map(pixel), Infinity];
  const sizes = trace.ids.map((number, i) => {
    const size = Math.max(19, 7 * number.length + 6);
    return Math.min(pixels[i + 1] - pixels[i], pixels[i + 2] - pixels[i + 1]) > size ? size : 0;
  });
  const marker = {
    ...trace.marker,
    size: sizes.map((size) => size || trace.marker.size),
    symbol: sizes.map((size) => (size ? "circle" : trace.marker.symbol)),
    opacity: 1,
    line: { width: 0 },
  };
  const text = trace.ids.map((number, i) => (sizes[i] ? number : " ")); // "" would stay blank
  const textfont = { color: "white", size: 11 };
  return { ...trace, mode: "markers+text", cliponaxis: false, marker, text, textfont };
}

// The band and the values in view, so that a wild value elsewhere does not flatten them.
function heightInView(traces, [from, to]) {
  // A level stretch has only its two ends, which may both be out of view.
  const reaches = (x, i) => {
    const near = [x[i - 1], x[i], x[i + 1]].filter((place) => place != null).map(toNumber);
    return Math.max(...near) >= from && Math.min(...near) <= to;
  };
  const values = traces
    .filter((trace) => !trace.yaxis)
    .flatMap(({ x, y }) => y.filter((_, i) => reaches(x, i)))
    .filter((value) => value !== null);
  if (!values.length) return [0, 1];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const room = 0.1 * (high - low || Math.abs(high) || 1);
  return [low - room, high + room];
}

function unfold() {
  document.querySelector(".incidents").classList.remove("folded");
  document.getElementById("unfold")?.remove();
}

function showIncident(number) {
  const incident = document.getElementById(`incident-${number}`);
  if (!incident.checkVisibility()) unfold();
  incident.open = true;
  incident.scrollIntoView();
}

function choose({ name, value }) {
  if (name === "order") {
    const rank = ({ dataset }) => (value === "In order" ? +dataset.number : -dataset.severity);
    const incidents = all(".incident").sort((a, b) => rank(a) - rank(b));
    document.querySelector(".incidents").append(...incidents);
  } else {
    for (const view of all(`[data-${name}]`)) view.hidden = view.dataset[name] !== value;
  }
}

Promise.all([unpack("plotly").text(), unpack("figures").json()]).then(([library, figures]) => {
  document.head.append(Object.assign(document.createElement("script"), { text: library }));
  for (const { id, previousElementSibling: value } of all("[data-signals=Difference]")) {
    const { data } = figures[id];
    data.push({ ...figures[value.id].data.at(-1), ...data.pop() });
  }
  const section = document.getElementById("overview");
  const overview = section && new Group(section, figures);
  for (const incident of all(".incident:has(.chart)")) {
    const group = new Group(incident, figures);
    incident.ontoggle = () => group.zoom(group.range);
  }
  for (const button of all("[data-from]")) {
    button.onclick = () => {
      overview.zoom([button.dataset.from, button.dataset.to].map(toNumber));
      section.scrollIntoView();
    };
  }
  for (const input of all("input[type=radio]")) {
    input.onchange = () => choose(input);
    if (input.checked) choose(input);
  }
  document.getElementById("unfold")?.addEventListener("click", unfold);
});
