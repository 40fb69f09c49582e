"use strict";
// Everything from the gateway goes into the page as text, never as markup.

const PAGE = 48;
const CHART_POINTS = 120;
const LONG_VALUE = 16; // characters; a longer value is set in small type
const SHOWN_CHARACTERS = 300;
const MODES = { listen: "listens", sleep: "sleeps", push: "pushes" };

const byId = (id) => document.getElementById(id);
const count = (n) => n.toLocaleString("en");
const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
const recent = { cost: [], commands: [] };
let offset = 0;
let matching = 0;
let lastState = null;
let newestQuery = 0;

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children.filter((child) => child !== null));
  return node;
}

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function duration(seconds) {
  const [size, unit] = [[86400, "days"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.max(seconds / size, 0).toFixed(0)} ${unit}`;
}

// The devices

function valueText(value) {
  if (value === null) return "–";
  if (typeof value === "number") return Number.isInteger(value) ? `${value}` : `${Number(value.toPrecision(6))}`;
  return (typeof value === "string" ? value : JSON.stringify(value)).slice(0, SHOWN_CHARACTERS);
}

function nextReport(sensor, now) {
  if (sensor.mode === "listen") return "on request";
  if (sensor.next_report === null) return "unknown";
  return sensor.next_report > now ? `in ${duration(sensor.next_report - now)}` : "due";
}

function historyChart(points) {
  const numbers = points.filter(([, value]) => value !== null);
  if (numbers.length < 2) return [];
  const values = numbers.map(([, value]) => value);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const [first, span] = [points[0][0], points.at(-1)[0] - points[0][0]];
  const at = (time, share) => `${(100 * (time - first)) / (span || 1)},${34 - 32 * share}`;
  const line = numbers.map(([time, value]) => at(time, high > low ? (value - low) / (high - low) : 0.5));
  const charge = points.filter((point) => point[2] !== null).map(([time, , percent]) => at(time, percent / 100));
  const caption = `${valueText(low)} to ${valueText(high)} over ${duration(span)}${charge.length ? "; dashed: battery" : ""}`;
  const frame = { viewBox: "0 0 100 36", preserveAspectRatio: "none", class: "history", "aria-hidden": "true" };
  const lines = [[charge, "charge"], [line, "series"]].map(([on, name]) => shape("polyline", { points: on.join(" "), class: name }));
  return [shape("svg", frame, ...lines), element("small", "", caption)];
}

function beliefChart(sensor) {
  if (!sensor.belief) return [];
  const peak = Math.max(...sensor.belief) || 1;
  const bars = sensor.belief.map((chance, level) => `M${level + 0.05} 1v${-chance / peak}h0.9V1z`);
  const frame = { viewBox: `0 0 ${sensor.belief.length} 1`, preserveAspectRatio: "none", class: "belief", "aria-hidden": "true" };
  const caption = `Belief, empty to full: ${sensor.battery.toFixed(1)} of ${count(sensor.capacity)} units. AoI ${plural(sensor.aoi, "slot")}.`;
  return [shape("svg", frame, shape("path", { d: bars.join("") })), element("small", "", caption)];
}

// The first reading is shown large, so the list has those after it.
function otherReadings(sensor) {
  const shown = ({ value, unit }) => (value === null ? "–" : `${valueText(value)} ${unit ?? ""}`.trim());
  return Object.entries(sensor.readings).slice(1).map(([name, reading]) => [name, shown(reading)]);
}

function sensorCard(sensor, now) {
  const text = valueText(sensor.value);
  const others = otherReadings(sensor);
  const firstName = others.length ? element("small", "", ` ${Object.keys(sensor.readings)[0]}`) : null;
  const facts = {
    Age: sensor.age === null ? "–" : duration(sensor.age),
    Battery: sensor.battery_percent === null || sensor.value === null ? "unknown" : `${Math.round(sensor.battery_percent)}%`,
    "Next report": nextReport(sensor, now),
  };
  if (sensor.days_left !== null) facts["Days left"] = count(Math.round(sensor.days_left));
  const fact = ([name, shown]) => element("div", "", element("dt", "", name), element("dd", "", shown));
  return element(
    "li",
    sensor.problem ? "card attention" : "card",
    element("h2", "", element("span", "name", sensor.name), " ", element("small", "", MODES[sensor.mode])),
    sensor.reason && element("p", "reason", sensor.reason),
    ...sensor.warnings.map((warning) => element("p", "reason", warning)),
    sensor.last_message === null ? null : element("code", "message", `Last message: ${sensor.last_message}`),
    element("p", "", element("strong", text.length > LONG_VALUE ? "value long" : "value", text), " ", sensor.unit, firstName),
    others.length ? element("dl", "facts readings", ...others.map(fact)) : null,
    ...historyChart(sensor.history),
    element("dl", "facts", ...Object.entries(facts).map(fact)),
    sensor.sleep_reason && element("small", "why", sensor.sleep_reason),
    ...beliefChart(sensor),
  );
}

function showDevices(state) {
  const troubled = Object.values(state.problems).reduce((a, b) => a + b, 0);
  const verdict = troubled ? `${count(troubled)} need${troubled === 1 ? "s" : ""} attention` : "all fine";
  Object.assign(byId("summary"), { textContent: `${plural(state.sensor_count, "device")}, ${verdict}`, className: troubled ? "bad" : "" });
  byId("sensors").replaceChildren(...state.sensors.map((sensor) => sensorCard(sensor, state.now)));
  const end = offset + state.sensors.length;
  matching = state.matching;
  byId("range").textContent = matching ? `${count(offset + 1)}–${count(end)} of ${count(matching)}` : "no device matches";
  // A disabled button would lose the keyboard's focus.
  byId("previous").setAttribute("aria-disabled", offset === 0);
  byId("next").setAttribute("aria-disabled", end >= matching);
}

// The model

const costOf = (state) => state.weighted_cost ?? state.mean_cost; // the figure that the bound is on

function chart(id, values, reference) {
  const top = 1.15 * Math.max(...values, reference ?? 0, 0.1);
  const y = (value) => 76 - (70 * value) / top;
  const x = (i) => 36 + (444 * i) / Math.max(values.length - 1, 20);
  const across = (value, name) => shape("line", { x1: 36, x2: 480, y1: y(value), y2: y(value), class: name });
  byId(id).replaceChildren(
    across(0, "axis"),
    shape("text", { x: 30, y: 79, "text-anchor": "end" }, "0"),
    shape("text", { x: 30, y: 12, "text-anchor": "end" }, top.toFixed(top < 10 ? 1 : 0)),
    shape("text", { x: 36, y: 89 }, `the last ${plural(values.length, "look")}`),
    ...(reference == null ? [] : [across(reference, "reference")]),
    shape("polyline", { points: values.map((value, i) => `${x(i)},${y(value)}`).join(" "), class: "series" }),
  );
}

function remember(state) {
  if (lastState && state.slots > lastState.slots) {
    const slots = state.slots - lastState.slots;
    recent.cost.push((costOf(state) * state.slots - costOf(lastState) * lastState.slots) / slots);
    recent.commands.push((state.commands - lastState.commands) / slots);
    for (const series of Object.values(recent)) series.splice(0, series.length - CHART_POINTS);
  }
  lastState = state;
}

function showModel(state) {
  const commands = state.commands / Math.max(state.slots, 1);
  const measure = state.cost === "linear" ? "On-demand AoI, in slots" : `Cost (${state.cost})`;
  const bound = state.lower_bound?.toFixed(2);
  const budgetShare = Math.round((100 * commands) / state.budget);
  byId("about").textContent = `${state.root} · ${state.policy} policy · slot ${count(state.slot)} · ${state.slot_length_s} s a slot`;
  byId("measure").textContent = "weighted_cost" in state ? `${measure}, by weight` : measure;
  byId("aoi").textContent = costOf(state)?.toFixed(2) ?? "–";
  byId("bound").textContent = bound ? `· ${state.bound_kind} bound ${bound}, were the harvest steady` : "";
  byId("commands").textContent = commands.toFixed(2);
  byId("budget").textContent = state.budget ? `· ${budgetShare}% of the budget of ${state.budget}` : "· no budget";
  chart("aoi-chart", recent.cost, state.lower_bound);
  chart("commands-chart", recent.commands, state.budget);
  const traffic = {
    Replies: state.replies,
    Updates: state.updates,
    "Late updates": state.late_updates,
    Rejected: Object.values(state.rejected).reduce((a, b) => a + b, 0),
    "Missed slots": state.missed_slots,
  };
  const lines = Object.entries(traffic).flatMap(([name, n]) => [element("dt", "", name), element("dd", "", count(n))]);
  byId("traffic").replaceChildren(...lines);
}

// Asking the gateway

function setState(text, isBad) {
  if (byId("state").textContent === text) return; // a screen reader would say it again
  Object.assign(byId("state"), { textContent: text, className: isBad ? "bad" : "" });
}

async function refresh(isTick) {
  const mine = ++newestQuery;
  try {
    const choices = { q: byId("search").value, sort: byId("sort").value, belief: byId("model").hidden ? 0 : 1 };
    const query = new URLSearchParams({ offset, limit: PAGE, history: 1, ...choices });
    const state = await (await fetch(`state.json?${query}`, { signal: AbortSignal.timeout(5000) })).json();
    if (isTick) remember(state);
    if (mine === newestQuery) {
      setState(state.connected ? "live" : "no broker", !state.connected);
      showDevices(state);
      showModel(state);
    }
  } catch {
    setState("the gateway does not answer", true);
  }
  if (isTick) setTimeout(refresh, 1000, true);
}

function turnTo(place) {
  if (place > 0 && place >= matching) return;
  offset = Math.max(place, 0);
  refresh(false);
}

byId("search").addEventListener("input", () => turnTo(0));
byId("sort").addEventListener("change", () => turnTo(0));
byId("previous").addEventListener("click", () => turnTo(offset - PAGE));
byId("next").addEventListener("click", () => turnTo(offset + PAGE));
byId("details").addEventListener("click", () => {
  byId("model").hidden = !byId("model").hidden;
  byId("details").setAttribute("aria-pressed", !byId("model").hidden);
  refresh(false);
});
refresh(true);
