// Draws the figures that the page carries, and wires up its controls.
"use strict";

const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const isTouch = matchMedia("(pointer: coarse)").matches;
const CONFIG = { displayModeBar: false, showSendToCloud: false, showTips: false, doubleClick: false };
const MARGIN = { l: 56, r: 12, t: 4, b: 40, pad: 0 }; // style.css allows for these

async function unpack(element) {
  const bytes = Uint8Array.from(atob(element.textContent), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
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
    const line = data.find((trace) => trace.customdata).x;
    this.home = this.range = layout.xaxis.range.map(toNumber);
    this.limits = [
      Math.min(this.home[0], toNumber(line[0])),
      Math.max(this.home[1], toNumber(line.at(-1))),
    ];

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
    const width = Math.min(Math.max(to - from, 4), last - first);
    const start = Math.max(first, Math.min(from, last - width));
    this.range = [start, start + width];
    this.charts.forEach((chart) => this.draw(chart));
  }

  async draw(chart) {
    if (!chart.checkVisibility()) return;
    const data = this.figures[chart.id].data;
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
      if (point.data.name === "Incident") showIncident(point.text);
    });
  }
}

// The normal range and the values in view, so that a wild value elsewhere does not flatten them.
function heightInView(traces, [from, to]) {
  const values = traces
    .filter((trace) => !trace.yaxis)
    .flatMap(({ x, y, customdata }) =>
      customdata ? y.filter((_, i) => toNumber(x[i]) >= from && toNumber(x[i]) <= to) : y,
    )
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

function choose({ target: { name, value } }) {
  if (name === "order") {
    const rank = ({ dataset }) => (value === "In order" ? +dataset.number : -dataset.rows);
    const incidents = all(".incident").sort((a, b) => rank(a) - rank(b));
    document.querySelector(".incidents").append(...incidents);
  } else {
    for (const view of all(`[data-${name}]`)) view.hidden = view.dataset[name] !== value;
  }
}

unpack(document.getElementById("figures")).then((figures) => {
  const section = document.getElementById("overview");
  const overview = new Group(section, figures);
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
  all("input[type=radio]").forEach((input) => (input.onchange = choose));
  document.getElementById("unfold")?.addEventListener("click", unfold);
});
