// Asks for the state a few times a second, and shows it. Text reaches the page only as `textContent`.

import { Diagram, linksOf } from "./network.js";
import { areaPlot, scatterPlot, waterfallPlot } from "./plots.js";

const POLL_MS = 250;
/** Rates and activity are judged over this many polls. */
const WINDOW = 4;
/** The waterfall keeps this much air time. */
const WATERFALL_SECONDS = 20;

const $ = (id) => document.getElementById(id);
const recent = [];
/** The action that each control has yet to send. */
const wishes = new Map();
/** Each node's pictures, newest first, with the air time of each. */
const waterfalls = new Map();
let sending = false;
let diagram;
let controls;

function element(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

const megabytes = (bytes) => (bytes / 1e6).toFixed(bytes < 1e7 ? 2 : 1);
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

/**
 * Requests go one at a time, because two at once can reach the emulator in either order. Each control
 * keeps only its latest wish, so a dragged slider builds no backlog.
 */
async function control(id, action) {
  wishes.set(id, action);
  if (sending) return;
  sending = true;
  const headers = { "X-Cooplink-Token": document.querySelector("meta[name=token]").content };
  for (const [next, wish] of wishes) {
    wishes.delete(next);
    $("complaint").textContent = await fetch("control", { method: "POST", headers, body: JSON.stringify(wish) })
      .then((response) => (response.ok ? "" : response.text()))
      .catch(() => "cooplink has stopped");
  }
  sending = false;
}

/** A button that shows a state, and asks for the other. */
function toggle(row, id, labels, action) {
  const button = element(row, "button", { id });
  button.onclick = () => control(id, action(button.ariaPressed !== "true"));
  return (pressed) => Object.assign(button, { ariaPressed: String(pressed), textContent: labels[Number(pressed)] });
}

/** A row with a name and a slider in dB. Gives the row, and the function that shows a level in it. */
function levelRow(name, properties, action) {
  const row = element($("controls"), "div");
  element(row, "span", { textContent: name, title: name });
  const slider = element(row, "input", { type: "range", step: 1, ...properties });
  const output = element(row, "output");
  slider.oninput = () => control(slider.id, action(slider.valueAsNumber));
  const showLevel = (level) => {
    if (document.activeElement !== slider) slider.value = level ?? slider.min;
    output.textContent = `${level?.toFixed(0) ?? "−∞"} dB`;
  };
  return [row, showLevel];
}

/**
 * Builds a row for each link and each interferer and a switch for each helper, and gives the functions that bring them
 * up to date.
 */
function buildControls(view, channel) {
  const links = linksOf(view).map(([from, to]) => {
    const name = `${from} → ${to}`;
    const slider = { min: -40, max: 20, id: `gain-${from}-${to}`, ariaLabel: `Gain of ${name}` };
    const [row, showGain] = levelRow(name, slider, (gain_db) => ({ action: "gain", from, to, gain_db }));
    const action = (blocked) => ({ action: "block", from, to, blocked });
    const showBlocked = toggle(row, `block-${from}-${to}`, ["Block", "Unblock"], action);
    return (channel) => {
      const link = channel.links.find((it) => it.from === from && it.to === to);
      if (!link) return;
      showGain(link.gain_db);
      showBlocked(link.blocked);
    };
  });
  const interferers = channel.interferers.map(({ name }, index) => {
    const slider = { min: -30, max: 40, id: `level-${index}`, ariaLabel: `Level of the interferer ${name}` };
    const action = (change) => ({ action: "interferer", name, ...change });
    const [row, showLevel] = levelRow(`interferer: ${name}`, slider, (level_db) => action({ level_db }));
    const showOn = toggle(row, `interferer-${index}`, ["Switch on", "Switch off"], (on) => action({ on }));
    return (channel) => {
      showLevel(channel.interferers[index].level_db);
      showOn(channel.interferers[index].on);
    };
  });
  const helpers = view.nodes.filter(({ name }) => name !== "source" && name !== "dest");
  const stations = helpers.map(({ name }) => {
    const action = (off) => ({ action: "switch", station: name, on: !off });
    const showOff = toggle($("switches"), `switch-${name}`, [`Switch ${name} off`, `Switch ${name} on`], action);
    return (channel) => showOff(channel.stations.some((station) => station.name === name && !station.on));
  });
  return [...links, ...interferers, ...stations];
}

function build(view) {
  const { air } = view;
  document.title = `cooplink · ${view.title}`;
  $("title").textContent = view.title;
  $("settings").textContent = [
    ...(view.scheme === view.title ? [] : [view.scheme]),
    `${air.frequency_hz / 1e6} MHz`,
    `${air.sample_rate_hz / 1e6} Msps`,
    view.two_way ? "adaptive rate" : `${air.modulation.toUpperCase()}, ${air.fec} at rate ${air.code_rate}`,
    `${air.timing} timing`,
  ].join("  ·  ");
  diagram = new Diagram($("network"), view);
}

/** On a two-way link: the rate of each node that has sent data, and how many repeats it has sent of late. */
function linkFigures(view, before) {
  return view.nodes.flatMap(({ name, status }, index) => {
    const [now, earlier] = [status, before.nodes[index].status];
    if (!now?.two_way.modulation) return [];
    const seconds = now.air_seconds - (earlier?.air_seconds ?? 0);
    const repeats = now.two_way.repeats - (earlier?.two_way.repeats ?? 0);
    return [
      [`Rate of ${name}`, now.two_way.recent_bits_per_cell.toFixed(1), "bits a cell"],
      [`Repeats by ${name}`, seconds > 0 ? (repeats / seconds).toFixed(0) : "–", "a second"],
    ];
  });
}

function showFigures(view, before) {
  const statuses = (snapshot) => snapshot.nodes.map((node) => node.status).filter(Boolean);
  const total = (snapshot, key) => statuses(snapshot).reduce((sum, status) => sum + (status[key] ?? 0), 0);
  const has = (key) => statuses(view).some((status) => key in status);
  const figures = [];
  if (has("packets_ok")) {
    const points = view.history.slice(-4);
    const rates = points.map((point) => point.per).filter((per) => per !== null);
    const size = total(view, "total_bytes");
    figures.push(
      ["Goodput", points.length ? (mean(points.map((it) => it.goodput_bps)) / 1e3).toFixed(0) : "–", "kbit/s"],
      ["Packet errors", rates.length ? (100 * mean(rates)).toFixed(1) : "–", "%"],
      ["Received", megabytes(total(view, "bytes")), size ? `of ${megabytes(size)} MB` : "MB"],
    );
  }
  if (has("packets_sent")) figures.push(["Sent", total(view, "packets_sent").toLocaleString("en"), "packets"]);
  if (has("packets_offered")) {
    const [spoke, offered] = ["packets_relayed", "packets_offered"].map((it) => total(view, it) - total(before, it));
    figures.push(["Relayed", offered > 0 ? ((100 * spoke) / offered).toFixed(0) : "0", "% of packets"]);
  }
  if (view.two_way) figures.push(...linkFigures(view, before));
  figures.push(["Air time", Math.max(0, ...statuses(view).map((it) => it.air_seconds)).toFixed(0), "s"]);
  $("figures").replaceChildren();
  for (const [name, value, unit] of figures) {
    const card = element($("figures"), "div");
    element(card, "dt", { textContent: name });
    element(element(card, "dd", { textContent: value }), "small", { textContent: unit });
  }
}

function showNodes(view, before) {
  $("nodes").replaceChildren();
  view.nodes.forEach(({ name, status, ended }, index) => {
    if (!status) return;
    const earlier = before.nodes[index].status;
    const since = earlier?.wall_seconds < status.wall_seconds ? earlier : { cpu_seconds: 0, wall_seconds: 0 };
    const load = (status.cpu_seconds - since.cpu_seconds) / (status.wall_seconds - since.wall_seconds);
    const row = element($("nodes"), "tr");
    const memory = `${(status.peak_memory_bytes / 1e6).toFixed(0)} MB`;
    for (const text of [name, ended ? "ended" : `${(100 * load).toFixed(1)} %`, memory]) {
      element(row, "td", { textContent: text });
    }
    for (const count of [status.late_bursts, status.overflows]) {
      element(row, "td", { textContent: count, className: count ? "trouble" : "" });
    }
  });
}

function showHistory({ history, capacity_bps, nodes }) {
  const known = nodes.at(-1).status !== null;
  document.querySelectorAll(".wide").forEach((panel) => (panel.hidden = !known));
  const start = history.length > 100 ? history[0].seconds : 0;
  const axis = { xRange: [start, Math.max(start + 20, history.at(-1)?.seconds ?? 0)], xUnit: "s" };
  const errors = history.filter((it) => it.per !== null).map((it) => [it.seconds, 100 * it.per]);
  areaPlot($("errors"), errors, { ...axis, yRange: [0, 100], tint: "bad" });
  const goodput = history.map((it) => [it.seconds, it.goodput_bps / 1e3]);
  const most = Math.max(capacity_bps / 1e3, ...goodput.map(([, value]) => value));
  areaPlot($("goodput"), goodput, { ...axis, yRange: [0, 1.2 * most], tint: "good" });
}

function remember({ name, status: { air_seconds: seconds, picture } }) {
  const rows = waterfalls.get(name) ?? [];
  if (rows[0]?.seconds !== seconds) rows.unshift({ seconds, ...picture });
  waterfalls.set(name, rows.filter((row) => row.seconds > seconds - WATERFALL_SECONDS));
}

function showSignal(view) {
  const probe = $("probe");
  const nodes = view.nodes.filter((node) => node.status?.picture);
  nodes.forEach(remember);
  if (probe.length !== nodes.length) {
    probe.replaceChildren(...nodes.map(({ name }) => new Option(`at ${name}`, name)));
    probe.selectedIndex = nodes.length - 1;
  }
  const picture = nodes.find((node) => node.name === probe.value)?.status.picture;
  const bins = picture?.spectrum_db ?? [];
  const edge = view.air.sample_rate_hz / 2e6;
  const top = 20 * Math.ceil((Math.max(-100, ...bins) + 5) / 20);
  const points = bins.map((level, bin) => [edge * ((2 * bin) / bins.length - 1), level]);
  areaPlot($("spectrum"), points, { xRange: [-edge, edge], yRange: [top - 70, top], xUnit: "MHz", tint: "signal" });
  waterfallPlot($("waterfall"), waterfalls.get(probe.value) ?? [], { edge, seconds: WATERFALL_SECONDS });
  scatterPlot($("constellation"), picture?.constellation ?? []);
}

function show({ view, channel }) {
  if (!diagram) build(view);
  recent.push(view);
  const before = recent.length > WINDOW ? recent.shift() : recent[0];
  $("channel-panel").hidden = !channel;
  if (channel) (controls ??= buildControls(view, channel)).forEach((update) => update(channel));
  diagram.update(view, before, channel);
  showFigures(view, before);
  showNodes(view, before);
  showHistory(view);
  showSignal(view);
}

async function poll() {
  const state = await fetch("state").then((response) => response.json()).catch(() => null);
  // Whatever answers after a break is another run, with another network and another token.
  if (state && $("connection").textContent === "stopped") return location.reload();
  Object.assign($("connection"), { textContent: state ? "live" : "stopped", className: state ? "live" : "" });
  setTimeout(poll, state ? POLL_MS : 4 * POLL_MS);
  if (state?.view) show(state);
}

poll();
