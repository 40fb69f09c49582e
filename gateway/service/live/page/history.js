// A device's readings, charge and sleeps over a day, a month or a year.

import { devicePath, get, refreshNow } from "./api.js";
import { chart, lines, timeTicks } from "./chart.js";
import { byId, element, segments, show } from "./dom.js";
import { readingName, timeUnit, withUnit } from "./words.js";

const SPANS = { day: "Day", month: "Month", year: "Year" };
const KEPT_MS = 60_000; // without a new reading, only the time axis moves
const SILENT_STEPS = 2.5; // one lost report leaves no gap, and two do
const CHART_HEIGHT = 170;
const CARD_PADDING = 34; // both sides, with the border
const SHOWN_DIGITS = 4; // in a chart's caption, whose figures are means
let span = "day";
let kept = null;

export async function loadHistory(sensor) {
  const key = JSON.stringify([sensor.id, span, sensor.time, sensor.sleep_s]);
  if (kept?.key !== key || Date.now() - kept.at > KEPT_MS) {
    kept = { key, at: Date.now(), history: await get(`${devicePath(sensor.id)}/history`, { span }) };
  }
  return kept.history;
}

/** Splits the points where the device was silent: for much longer than is usual for it, and than it was told to sleep. */
function runsOf(points) {
  const steps = points.slice(1).map(([time], n) => time - points[n][0]);
  const usual = [...steps].sort((a, b) => a - b)[Math.floor(steps.length / 2)];
  const runs = [];
  points.forEach((point, n) => {
    if (n === 0 || steps[n - 1] > SILENT_STEPS * Math.max(usual, points[n - 1][2] ?? 0)) runs.push([]);
    runs.at(-1).push(point);
  });
  return runs;
}

function seriesOf(history) {
  const [size, sleepUnit] = timeUnit(Math.max(0, ...history.sleep_s));
  const sleeps = history.sleep_s.map((seconds) => seconds && seconds / size);
  return [
    ...Object.entries(history.readings).map(([name, reading]) => ({ title: readingName(name), kind: "reading", ...reading })),
    { title: "Charge", kind: "charge", unit: "%", values: history.charge, encloses: [0, 100] },
    { title: "Sleep", kind: "sleep", unit: sleepUnit, values: sleeps, encloses: [0] },
  ].filter(({ values }) => values.some(Number.isFinite));
}

function figure({ title, kind, unit, values, encloses = [] }, history, width) {
  const { from, to, times } = history;
  const points = times.map((time, n) => [Math.max(time, from), values[n], history.sleep_s[n]]).filter(([, y]) => Number.isFinite(y));
  const numbers = points.map(([, y]) => y);
  const [low, high] = [Math.min(...numbers), Math.max(...numbers)].map((y) => Number(y.toPrecision(SHOWN_DIGITS)));
  const extent = low === high ? withUnit(low, unit) : `${low} to ${withUnit(high, unit)}`;
  const x = { from, to, ticks: timeTicks(from, to, width) };
  const frame = { width, height: CHART_HEIGHT, label: `${title} over a ${span}: ${extent}`, x, range: [...encloses, ...numbers] };
  return element(
    "figure",
    `card ${kind}`,
    element("figcaption", {}, element("h3", {}, unit ? `${title} (${unit})` : title), element("small", {}, extent)),
    chart(frame, (toX, toY) => lines(runsOf(points), toX, toY)),
  );
}

function choose(chosen) {
  span = chosen;
  refreshNow();
}

export function showHistory(history) {
  const width = parseFloat(getComputedStyle(byId("charts")).gridTemplateColumns) - CARD_PADDING; // of the first column
  const figures = seriesOf(history).map((series) => figure(series, history, width));
  show(byId("spans"), segments(SPANS, span, choose));
  show(byId("charts"), figures.length ? figures : element("p", "card soft", `There is nothing to chart from the last ${span}.`));
}
