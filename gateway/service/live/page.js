"use strict";
// Everything from the gateway goes into the page as text, never as markup.
const PAGE = 50;
const HISTORY = 120;
const byId = (id) => document.getElementById(id);
const count = (n) => n.toLocaleString("en");
const recent = { aoi: [], commands: [] };
let offset = 0, last = null, newest = 0;

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function chart(id, values, reference) {
  const top = 1.15 * Math.max(...values, reference ?? 0, 0.1);
  const y = (value) => 76 - (70 * value) / top;
  const x = (i) => 36 + (444 * i) / Math.max(values.length - 1, 20);
  const across = (value, name) => shape("line", { x1: 36, x2: 480, y1: y(value), y2: y(value), class: name });
  byId(id).replaceChildren(
    across(0, "axis"),
    shape("text", { x: 30, y: 79, "text-anchor": "end" }, "0"),
    shape("text", { x: 30, y: 12, "text-anchor": "end" }, top.toFixed(top < 10 ? 1 : 0)),
    shape("text", { x: 36, y: 89 }, `second by second, the last ${values.length}`),
    ...(reference == null ? [] : [across(reference, "reference")]),
    shape("polyline", { points: values.map((value, i) => `${x(i)},${y(value)}`).join(" "), class: "series" }),
  );
}

function ago(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.max(seconds / size, 0).toFixed(0)} ${unit} ago`;
}

function sensorRow(sensor, now) {
  const peak = Math.max(...sensor.belief);
  const belief = shape("svg", { viewBox: `0 0 ${sensor.belief.length} 1`, preserveAspectRatio: "none", class: "belief" });
  const bars = sensor.belief.map((chance, level) => `M${level + 0.05} 1v${-chance / peak}h0.9V1z`);
  belief.append(shape("title", {}, `P(empty) = ${sensor.p_empty}`), shape("path", { d: bars.join("") }));
  const beliefCell = element("td", "");
  beliefCell.append(belief);
  const name = element("td", sensor.id);
  if (sensor.online === false) name.append(element("span", " offline", "offline"));
  const text = sensor.value === null ? "–" : typeof sensor.value === "string" ? sensor.value : JSON.stringify(sensor.value);
  const row = element("tr", "");
  row.append(
    name,
    Object.assign(element("td", text, "value"), { title: text }),
    element("td", sensor.aoi, "number"),
    beliefCell,
    element("td", `${sensor.battery.toFixed(1)} of ${sensor.capacity}`, "number"),
    element("td", sensor.time === null ? "never" : `slot ${count(sensor.updated_slot)}, ${ago(now - sensor.time)}`),
  );
  return row;
}

function remember(state) {
  if (last && state.slots > last.slots) {
    const slots = state.slots - last.slots;
    recent.aoi.push((state.mean_on_demand_aoi * state.slots - last.mean_on_demand_aoi * last.slots) / slots);
    recent.commands.push((state.commands - last.commands) / slots);
    for (const series of Object.values(recent)) series.splice(0, series.length - HISTORY);
  }
  last = state;
}

function show(state) {
  const sensors = `${count(state.sensor_count)} sensor${state.sensor_count === 1 ? "" : "s"}`;
  byId("about").textContent = `${state.root} · ${sensors} · ${state.policy} policy · slot ${count(state.slot)}`;
  setState(state.connected ? "live" : "no broker", !state.connected);
  const commands = state.commands / Math.max(state.slots, 1);
  byId("aoi").textContent = state.mean_on_demand_aoi?.toFixed(2) ?? "–";
  byId("bound").textContent = state.lower_bound == null ? "" : `· ${state.bound_kind} bound ${state.lower_bound.toFixed(2)}`;
  byId("bound").title = "For a steady harvest at the configured rates";
  byId("commands").textContent = commands.toFixed(2);
  byId("budget").textContent = state.budget ? `· ${Math.round((100 * commands) / state.budget)}% of the budget of ${state.budget}` : "· no budget";
  chart("aoi-chart", recent.aoi, state.lower_bound);
  chart("commands-chart", recent.commands, state.budget);
  const rejected = Object.values(state.rejected).reduce((a, b) => a + b, 0);
  const traffic = { Replies: state.replies, Updates: state.updates, "Late updates": state.late_updates, Rejected: rejected, "Missed slots": state.missed_slots };
  byId("traffic").replaceChildren(...Object.entries(traffic).flatMap(([name, n]) => [element("dt", name), element("dd", count(n))]));
  byId("sensors").replaceChildren(...state.sensors.map((sensor) => sensorRow(sensor, state.now)));
  const end = offset + state.sensors.length;
  byId("range").textContent = state.matching ? `${count(offset + 1)}–${count(end)} of ${count(state.matching)}` : "no sensor matches";
  byId("previous").disabled = offset === 0;
  byId("next").disabled = end >= state.matching;
}

function setState(text, bad) {
  Object.assign(byId("state"), { textContent: text, className: bad ? "bad" : "" });
}

async function refresh(onTick) {
  const mine = ++newest;
  try {
    const query = new URLSearchParams({ offset, limit: PAGE, q: byId("search").value, sort: byId("sort").value });
    const state = await (await fetch(`state.json?${query}`, { signal: AbortSignal.timeout(5000) })).json();
    if (onTick) remember(state);
    if (mine === newest) show(state);
  } catch {
    setState("the gateway does not answer", true);
  }
  if (onTick) setTimeout(refresh, 1000, true);
}

function turnTo(place) {
  offset = Math.max(place, 0);
  refresh(false);
}

byId("search").addEventListener("input", () => turnTo(0));
byId("sort").addEventListener("change", () => turnTo(0));
byId("previous").addEventListener("click", () => turnTo(offset - PAGE));
byId("next").addEventListener("click", () => turnTo(offset + PAGE));
refresh(true);
