"use strict";
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const SWITCHES = ["time", "hertz", "decibels", "linear"];
const LINKED = ["response", "error"]; // they share their horizontal axis
const PRINTED = { width: 330, height: 235 }; // pixels; two fit across A4

// The ranges that the user has zoomed to. plotly's own reset would go back to the first channel's.
let zooms = {};
let shownView = "";
let isPrinting = false;
// On a touch screen a swipe scrolls the page, until the user picks a tool.
let dragmode = matchMedia("(pointer: coarse), (max-width: 760px)").matches ? false : "zoom";

// Curves

function row(Type, text, index, length) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return Array.from(new Type(bytes.buffer, Type.BYTES_PER_ELEMENT * index * length, length));
}

// The factor from rad/s, and the unit's name. Without a period, a model has rad/sample.
function frequencyUnit() {
  const rate = data.lacksRate ? element("rate").valueAsNumber : 1;
  const hertz = element("hertz").checked;
  const factor = (rate > 0 ? rate : 1) / (hertz ? 2 * Math.PI : 1);
  if (rate > 0) return [factor, hertz ? "Hz" : "rad/s"];
  return [factor, hertz ? "cycles/sample" : "rad/sample"];
}

function inFrequency(channel, member, index) {
  const [factor, unit] = frequencyUnit();
  const decibels = element("decibels").checked;
  const x = member.frequencies.map((rate) => rate * factor);
  const shown = (power) => (decibels ? 20 * power : 10 ** power);
  const hovertemplate = `%{y:${decibels ? ".1f} dB" : ".3g}"} at %{x:.4g} ${unit}`;
  const curve = (name, stop) => ({
    x,
    y: row(Uint16Array, channel[name], stop, x.length).map((step) =>
      step === data.gap ? null : shown(channel.top - step / data.perDecade)),
    hovertemplate,
  });
  const yaxis = (powers) => ({
    title: { text: decibels ? "Gain (dB)" : "Gain", standoff: 6 },
    type: decibels ? "linear" : "log",
    range: powers.map((power) => (decibels ? 20 * power : power)),
  });
  const xaxis = element("linear").checked
    ? { type: "linear", range: [0, member.linearEnd * factor], exponentformat: "SI" }
    : { type: "log", range: member.view.map((rate) => Math.log10(rate * factor)) };
  const bound = data.stops[index].bound * channel.boundScale;
  const level = shown(Math.log10(bound));
  return {
    full: curve("full", 0),
    reduced: curve("reduced", index),
    error: curve("error", index),
    bound: { x: [x[0], x.at(-1)], y: [level, level], visible: bound > 0, hovertemplate },
    xaxis: { ...xaxis, title: { text: `Frequency (${unit})` } },
    yaxes: [yaxis(channel.gainRange), yaxis(channel.errorRange)],
    focus: member.band && { name: "band", x0: Math.max(member.band[0] * factor, x[0]), x1: member.band[1] * factor },
  };
}

function inTime({ impulse }, member, index) {
  const x = member.times;
  const unit = data.lacksRate ? "samples" : "s";
  const hovertemplate = `%{y:.3g} at %{x:.4g} ${unit}`;
  const curve = (name, stop) => ({ x, y: row(Float32Array, impulse[name], stop, x.length), hovertemplate });
  const yaxis = (text, peak) => ({
    title: { text, standoff: 6 }, type: "linear", range: [-1.3 * (peak || 1), 1.3 * (peak || 1)],
  });
  return {
    full: curve("full", 0),
    reduced: curve("reduced", index),
    error: curve("error", index),
    bound: { visible: false },
    xaxis: { type: "linear", range: [0, x.at(-1)], title: { text: `Time (${unit})` } },
    yaxes: [yaxis("Impulse response", impulse.peak), yaxis("Its error", impulse.errorPeaks[index])],
    focus: { name: "window", x0: member.window[0], x1: member.window[1] },
  };
}

// Figures

const zoomKey = (id, axis) => (LINKED.includes(id) && axis === "xaxis" ? "linked" : `${id} ${axis}`);

function resetZoom(id) {
  for (const each of LINKED.includes(id) ? LINKED : [id]) {
    for (const axis of ["xaxis", "yaxis"]) delete zooms[zoomKey(each, axis)];
  }
  update();
}

function noteZoom(id, change) {
  dragmode = change.dragmode ?? dragmode;
  const changed = (axis) => Object.keys(change).some((name) => name.startsWith(`${axis}.range`));
  const axes = ["xaxis", "yaxis"].filter(changed);
  for (const axis of axes) zooms[zoomKey(id, axis)] = [...element(id).layout[axis].range];
  if (axes.length || change.dragmode) update();
}

function draw(id, traces, axes = {}, shape = {}) {
  const { data: styles, layout } = structuredClone(data.figures[id]);
  traces.forEach((trace, index) => Object.assign(styles[index], trace));
  for (const axis of ["xaxis", "yaxis"]) {
    Object.assign(layout[axis], structuredClone(axes[axis]));
    layout[axis].minorloglabels = "none"; // older plotly lacks it
    const zoom = zooms[zoomKey(id, axis)];
    if (zoom) layout[axis].range = [...zoom];
  }
  if (layout.shapes?.length) Object.assign(layout.shapes[0], shape);
  const place = element(id);
  Object.assign(layout, { dragmode }, isPrinting ? PRINTED : { width: place.clientWidth, height: place.clientHeight });
  // Only these buttons, since each version of plotly has its own for uploading.
  const reset = { name: "reset", title: "Reset axes", icon: Plotly.Icons.home, click: () => resetZoom(id) };
  const modeBarButtons = [["toImage", "zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", reset]];
  const isNew = !place.layout;
  Plotly.react(place, styles, layout, {
    modeBarButtons, showSendToCloud: false, displaylogo: false, doubleClick: false, showTips: false,
  });
  if (isNew) {
    place.on("plotly_relayout", (change) => noteZoom(id, change));
    place.on("plotly_doubleclick", () => setTimeout(resetZoom, 0, id));
  }
}

function update() {
  const index = element("stop").valueAsNumber;
  const stop = data.stops[index];
  const channel = data.channels[element("channel").value];
  const member = data.members[channel.member];
  for (const [id, text] of Object.entries(stop.texts)) element(id).textContent = text;
  element("channel-error").textContent = channel.errors[index];
  element("channel-name").textContent = channel.label;
  for (const span of document.querySelectorAll(".percent-of")) span.textContent = member.percentOf;
  element("stop").ariaValueText = stop.order;

  const isTime = element("time").checked;
  for (const id of SWITCHES.slice(1)) element(id).disabled = isTime;
  const view = [channel.label, element("rate").value, ...SWITCHES.map((id) => element(id).checked)].join();
  if (view !== shownView) zooms = {};
  shownView = view;

  const { full, reduced, error, bound, xaxis, yaxes, focus } = (isTime ? inTime : inFrequency)(channel, member, index);
  const shape = { ...focus, visible: Boolean(focus) };
  draw("response", [full, reduced], { xaxis, yaxis: yaxes[0] }, shape);
  draw("error", [{ ...full, visible: !isTime }, error, bound], { xaxis, yaxis: yaxes[1] }, shape);
  draw("poles", [member.fullPoles, member.poles[index]]);
  const kept = data.figures.values.data[0].x.filter((state) => state <= stop.order);
  draw("values", [{}, { x: kept }], {}, { x0: stop.order + 0.5, x1: stop.order + 0.5 });
}

// The least order for a tolerance

function findOrder() {
  const tolerance = element("tolerance").valueAsNumber;
  element("found").textContent = "";
  if (!(tolerance > 0)) return;
  const index = data.stops.findIndex(({ error }) => error !== null && error <= tolerance);
  const search = `This tries every order:\n${data.search.replace("TOLERANCE", tolerance)}`;
  if (index < 0) {
    element("found").textContent = `No order on the slider meets that. ${search}`;
    return;
  }
  const { order } = data.stops[index];
  const isComplete = order === data.firstOrder + index * data.step;
  element("stop").value = index;
  element("found").textContent = isComplete
    ? `Order ${order} is the least.`
    : `Order ${order} is the least on the slider, which leaves out some below it. ${search}`;
}

// The address holds what is shown

function toAddress() {
  const settings = new URLSearchParams({
    order: data.stops[element("stop").valueAsNumber].order,
    channel: data.channels[element("channel").value].label,
    view: SWITCHES.filter((id) => element(id).checked).join(" "),
  });
  if (element("rate").value) settings.set("rate", element("rate").value);
  history.replaceState(null, "", `#${settings}`);
}

function fromAddress() {
  const settings = new URLSearchParams(location.hash.slice(1));
  const stop = data.stops.findIndex(({ order }) => String(order) === settings.get("order"));
  const channel = data.channels.findIndex(({ label }) => label === settings.get("channel"));
  if (stop >= 0) element("stop").value = stop;
  if (channel >= 0) element("channel").value = channel;
  if (settings.has("view")) {
    const chosen = settings.get("view").split(" ");
    for (const id of SWITCHES) element(id).checked = chosen.includes(id) && !element(id).parentNode.hidden;
  }
  element("rate").value = settings.get("rate");
  update();
}

function copy() {
  getSelection().selectAllChildren(element("python"));
  // Unlike navigator.clipboard, this also works for a page that is served without HTTPS.
  element("copy").textContent = document.execCommand("copy") ? "Copied" : "Press Ctrl+C";
}

function setPrinting(value) {
  isPrinting = value;
  update();
}

data.channels.forEach(({ label }, index) => element("channel").add(new Option(label, index)));
element("time").checked = Boolean(data.channels[0].impulse);
element("time").parentNode.hidden = !element("time").checked;
element("rate").parentNode.hidden = !data.lacksRate;
for (const id of ["hertz", "decibels", "linear"]) element(id).checked = data.isFilter;

element("tolerance").addEventListener("input", findOrder);
element("copy").addEventListener("click", copy);
addEventListener("input", () => {
  element("copy").textContent = "Copy";
  update();
  toAddress();
});
addEventListener("hashchange", fromAddress);
addEventListener("resize", update);
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));
matchMedia("print").addEventListener("change", ({ matches }) => setPrinting(matches));
fromAddress();
