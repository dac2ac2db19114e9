// A chart for each state: the fused estimate, its band of two standard deviations, and the nodes' own estimates.
import { dateTicks, fullDate, numberTicks } from "./page-axes.js";
import { byId, html, svg, update } from "./page-dom.js";
import { magnitude, toPlace, whole } from "./page-format.js";

const COLOURS = 6; // own-0 to own-5 in page.css
const DIGIT_WIDTH = 7;
const STEP_WIDTH = 4; // pixels; any closer, and the lines would blur into one another
const FAR = 1e5; // pixels; browsers do not draw a line to a point much further out

/** Map the names of the nodes whose own estimates are drawn to their classes. The chosen node is always among them. */
export function ownColours(nodes, chosen) {
  const names = nodes.filter((node) => node.own).map((node) => node.name);
  const drawn = names.slice(0, COLOURS);
  if (names.indexOf(chosen) >= COLOURS) drawn[COLOURS - 1] = chosen;
  return new Map(drawn.map((name, index) => [name, `own-${index}`]));
}

/** One state's `mean`, `spread` (two standard deviations) and `own` estimates at each of the steps, or NaN. */
function seriesOf(status, column, { colours, chosen }) {
  const own = status.nodes.filter((node) => colours.has(node.name)).map((node) => {
    const byStep = new Map(node.own.steps.map((step, k) => [step, node.own.mean[k][column]]));
    const faint = colours.has(chosen) && chosen !== node.name ? " faint" : "";
    const values = status.steps.map((step) => byStep.get(step) ?? NaN);
    return { name: node.name, classes: colours.get(node.name) + faint, values };
  });
  const read = (rows) => rows.map((row) => row[column] ?? NaN);
  return { mean: read(status.mean), spread: read(status.std).map((std) => 2 * std), own };
}

function lessFused({ mean, spread, own }) {
  const less = (values) => values.map((value, k) => value - mean[k]);
  return { mean: less(mean), spread, own: own.map((line) => ({ ...line, values: less(line.values) })) };
}

const sorted = (values) => values.filter(Number.isFinite).sort((a, b) => a - b);

/**
 * The vertical range. Neither a wide prior nor a node's wild estimate may flatten the rest, so those are clipped.
 * A node is wild if it is often further from the middle than `reach` times the extent of the band.
 */
function rangeOf({ mean, spread, own }, reach) {
  const spreads = sorted(spread);
  const widest = 4 * spreads[(spreads.length - 1) >> 1] || 0;
  const edges = sorted(mean.flatMap((value, k) => [-1, 1].map((sign) => value + sign * Math.min(spread[k], widest))));
  const [low, high] = [edges[0] ?? 0, edges.at(-1) ?? 0];
  const isNear = (value) => Math.abs(value - (low + high) / 2) <= reach * (high - low);
  const tame = own.map((line) => sorted(line.values)).filter((all) => all.filter(isNear).length > 0.9 * all.length);
  const shown = sorted([low, high, ...tame.flat().filter(isNear)]);
  const span = shown.at(-1) - shown[0];
  const margin = span > 1e-13 * Math.abs(high) ? 0.06 * span : 0.01 * Math.abs(high) || 1;
  return [shown[0] - margin, shown.at(-1) + margin];
}

/** The runs of consecutive indices at which there is a value. */
function runsOf(values) {
  const runs = [];
  values.forEach((value, k) => {
    if (!Number.isFinite(value)) return;
    if (!Number.isFinite(values[k - 1])) runs.push([]);
    runs.at(-1).push(k);
  });
  return runs;
}

function verticalAxis(series, height, reach) {
  const [low, high] = rangeOf(series, reach);
  const ticks = numberTicks(low, high, Math.max(height / 36, 5));
  return { low, high, height, ticks, room: 10 + DIGIT_WIDTH * Math.max(...ticks.map(({ label }) => label.length)) };
}

function timeAxis({ times, dates }, left, right) {
  const half = times.length > 1 ? 0 : dates ? 1000 : 1;
  const [first, last] = [times[0] - half, times.at(-1) + half];
  const x = (time) => ((right - left) * (time - first)) / (last - first || 1);
  const ticksFor = (pixels) => (dates ? dateTicks : numberTicks)(first, last, Math.max((right - left) / pixels, 2));
  const longest = Math.max(...ticksFor(64).map(({ label }) => label.length), 6);
  const fits = ({ value, label }) => left + x(value) + (DIGIT_WIDTH * label.length) / 2 < right + 14;
  return { left, right, x, times, ticks: ticksFor(22 + DIGIT_WIDTH * longest).filter(fits) };
}

function plot({ mean, spread, own }, { left, right, x, times, ticks }, vertical, attributes) {
  const { low, high, height } = vertical;
  const y = (value) => Math.max(-FAR, Math.min((height * (high - value)) / (high - low), FAR));
  const points = (run, values) => run.map((k) => `${x(times[k]).toFixed(2)},${y(values[k]).toFixed(2)}`);
  // With round caps, "h0" shows a lone point as a dot.
  const line = (values) => runsOf(values).map((run) => `M${points(run, values).join("L")}h0`).join("");
  const dots = (values) => runsOf(values).filter((run) => run.length === 1).map((run) => `M${points(run, values)}h0`);
  const [upper, lower] = [1, -1].map((sign) => mean.map((value, k) => value + sign * spread[k]));
  const band = runsOf(upper).map((run) => `M${[...points(run, upper), ...points(run, lower).reverse()].join("L")}Z`);
  const yTick = ({ value, label }) =>
    svg("g", { class: "y tick", transform: `translate(${left} ${y(value)})` },
      svg("line", { x2: right - left }), svg("text", { x: -7, dy: "0.33em" }, label));
  const xTick = ({ value, label }) =>
    svg("g", { class: "x tick", transform: `translate(${left + x(value)} ${height})` },
      svg("line", { y1: -height, y2: 4 }), svg("text", { y: 17 }, label));
  return svg("svg", { role: "img", height: height + 22, ...attributes },
    vertical.ticks.map(yTick),
    ticks.map(xTick),
    svg("path", { class: "axis", d: `M${left},0V${height}H${right}` }),
    // An inner svg clips what it holds.
    svg("svg", { x: left, width: right - left + 2, height },
      svg("path", { class: mean.length > 1 ? "band" : "band lone", d: band.join("") }),
      own.map(({ classes, values }) => svg("path", { class: `own ${classes}`, d: line(values) })),
      own.map(({ classes, values }) => svg("path", { class: `own lone ${classes}`, d: dots(values).join("") })),
      svg("path", { class: mean.length > 1 ? "fused" : "fused lone", d: line(mean) })));
}

function legend(own, place, { low, high }) {
  const entry = (classes, name, ...rest) =>
    html("li", {}, html("i", { class: `key ${classes}` }), html("span", { class: "name", title: name }, name), rest);
  const ownEntry = ({ name, classes, values }) => {
    // A node reports only in the rounds in which it has a reading.
    const value = values.findLast(Number.isFinite);
    const age = Number.isFinite(values.at(-1)) ? {} : { class: "earlier", title: "From an earlier step" };
    const off = value < low || value > high;
    const text = toPlace(value, off ? Math.max(place, magnitude(value) - 5) : place);
    return entry(classes, name, html("b", age, text), off && html("span", {}, "off the chart"));
  };
  return html("div", { class: "legend" },
    html("ul", {}, entry("fused", "Fused"), entry("band", "± 2 standard deviations")),
    own.length > 0 && html("ul", {}, html("li", {}, "Each node alone:"), own.map(ownEntry)));
}

function figure(status, view, name, column, width) {
  const series = seriesOf(status, column, view);
  const [mean, spread] = [series.mean.at(-1), series.spread.at(-1)];
  const place = spread > 0 ? magnitude(spread) - 1 : magnitude(mean || 1) - 5;
  const main = verticalAxis(series, status.states.length === 1 && width > 480 ? 250 : 170, 1.5);
  // Nodes often agree so well that their lines hide one another, so the differences get a plot where there is room.
  const differences = series.own.length > 0 && status.states.length <= 2 && lessFused(series);
  const strip = differences && verticalAxis(differences, 100, 4);
  const time = timeAxis(status, Math.max(main.room, strip ? strip.room : 0), width - 6);
  const days = status.dates && [...new Set([status.times[0], status.times.at(-1)].map(fullDate))];
  return html("figure", {},
    html("figcaption", {},
      html("h3", { class: "name", title: name }, name),
      html("strong", {}, Number.isNaN(mean) ? "undetermined" : `${toPlace(mean, place)} ± ${toPlace(spread, place)}`),
      html("small", {}, "fused mean ± 2 standard deviations")),
    plot(series, time, main, { class: "plot", "aria-label": `Estimates of ${name} over time` }),
    strip && html("h4", {}, "Own estimates minus the fused one"),
    strip && plot(differences, time, strip, { class: "plot differences", "aria-label": `Differences in ${name}` }),
    html("p", { class: "axis-title" }, days ? `Time in UTC, ${days.join(" to ")}` : "Time"),
    legend(series.own, place, main));
}

function remark({ method, nodes }, { colours }) {
  const all = nodes.filter((node) => !node.relay).length;
  if (method === "raw") return "With the method raw, nodes send their readings and make no estimates of their own.";
  if (method === "shares") return "With the method shares, nodes send their shares and make no estimates of their own.";
  if (!colours.size || all <= colours.size) return null;
  return `${colours.size} of ${whole(all)} nodes' own estimates are drawn. Choose a node in the table to see its own.`;
}

function whyEmpty({ live, nodes }) {
  if (live) return "Waiting for live readings";
  if (nodes.every((node) => node.state === "waiting")) return "Waiting for the nodes";
  return "No node is live. A recorded run writes its estimates to its results when it ends.";
}

export function drawCharts(status, view) {
  const charts = byId("charts");
  if (!status.steps.length) return update(charts, html("p", { class: "empty" }, whyEmpty(status)));
  charts.classList.toggle("many", status.states.length > 2);
  const width = Math.max(parseFloat(getComputedStyle(charts).gridTemplateColumns), 200);
  const last = (key) => [key, status[key].slice(-Math.floor(width / STEP_WIDTH))];
  const recent = { ...status, ...Object.fromEntries(["steps", "times", "mean", "std"].map(last)) };
  const text = remark(status, view);
  update(charts,
    status.states.map((name, column) => figure(recent, view, name, column, width)),
    text && html("p", { class: "remark" }, text));
}
