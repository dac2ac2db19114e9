// What travels up and down, field by field.
import { byId, html, svg, update } from "./page-dom.js";
import { bytes, rate, sum } from "./page-format.js";

const MEANINGS = new Map([
  ["times", "times of its readings"],
  ["gaps", "which readings are missing"],
  ["y", "readings"],
  ["x_i", "own filtered estimate"],
  ["xs_i", "own smoothed estimate"],
  ["zeta", "correction for the filter"],
  ["eta", "correction for the smoother"],
  ["P_i", "own covariance"],
  ["A_i", "own smoother gain"],
  ["over_P", "own filtered estimate, solved with its covariance"],
  ["over_A", "own smoothed estimate, solved with its gain"],
  ["s_i", "share of the filtered estimate"],
  ["t_i", "share of the smoothed estimate"],
  ["p_i", "share of the prediction"],
  ["w_i", "share of the noise estimate"],
  ["h_i", "share of the correction to earlier rounds"],
  ["P", "global covariance"],
  ["A", "global smoother gain"],
  ["carry", "weight of the prediction"],
  ["gain", "weight of the node's readings"],
  ["basis", "factor of the covariance"],
  ["link", "smoother gain, in that basis"],
  ["before", "filter's state before the round"],
  ["rows", "which of its rows are wanted"],
  ["without", "nodes that missed a round"],
  ["information", "information in the readings"],
  ["zeros", "which of its entries are zero"],
  ["asks", "steps that need a prediction"],
  ["prediction", "the fused prediction"],
  ["stamps", "times of the steps"],
  ["framing", "headers, acknowledgements, heartbeats, encryption"],
  ["handshake", "opening the connection"],
]);
const ORDER = [...MEANINGS.keys()];
const OVERHEAD = ["framing", "handshake"];

/** Add up the parties' links in one direction, "up" or "down": {name, total, perSecond} for each field that it has. */
export function traffic(parties, way) {
  const fields = new Map();
  for (const [name, counts] of parties.flatMap((party) => Object.entries(party.fields ?? {}))) {
    const { total = 0, perSecond = 0 } = fields.get(name) ?? {};
    fields.set(name, { name, total: total + counts[way], perSecond: perSecond + counts[`${way}_per_second`] });
  }
  return [...fields.values()].filter((field) => field.total > 0);
}

export const flow = (fields) => sum(fields.map((field) => field.perSecond));

const isOverhead = (field) => OVERHEAD.includes(field.name);
const rank = (field) => (MEANINGS.has(field.name) ? ORDER.indexOf(field.name) : ORDER.indexOf(OVERHEAD[0]) - 0.5);

function direction(way, title, fields, largest) {
  const bar = ({ perSecond }) =>
    svg("svg", { class: "bar" }, svg("rect", { width: `${(100 * perSecond) / largest}%`, height: 3, rx: 1.5 }));
  const share = ({ perSecond }) => perSecond > 0 && html("div", {}, `${Math.round((100 * perSecond) / flow(fields))}%`);
  // Overhead would dwarf the other bars, so it gets a percentage instead.
  const row = (field) =>
    html("tr", { class: isOverhead(field) ? "overhead" : null },
      html("th", { scope: "row" }, html("code", {}, field.name)),
      html("td", { class: "meaning" }, MEANINGS.get(field.name), !isOverhead(field) && bar(field)),
      html("td", {}, rate(field.perSecond), isOverhead(field) && share(field)),
      html("td", {}, bytes(field.total)));
  return html("tbody", { class: way },
    html("tr", { class: "total" },
      html("th", { colspan: 2, scope: "rowgroup" }, title),
      html("td", {}, rate(flow(fields))),
      html("td", {}, bytes(sum(fields.map((field) => field.total))))),
    fields.sort((a, b) => rank(a) - rank(b)).map(row));
}

export function drawFields({ nodes }, { chosen }) {
  const party = nodes.find((node) => node.name === chosen);
  const [up, down] = ["up", "down"].map((way) => traffic(party ? [party] : nodes, way));
  const payload = [...up, ...down].filter((field) => !isOverhead(field));
  const largest = Math.max(...payload.map((field) => field.perSecond)) || 1;
  const heading = html("h3", {}, party ? `The link of ${party.name}` : "All the centre's links");
  const hint = party ? html("button", { class: "plain" }, "Show all") : html("small", {}, "Choose a node for its link");
  const table = html("table", {},
    html("thead", {},
      html("tr", {}, html("th", { colspan: 2 }, "Field"), html("th", {}, "Now"), html("th", {}, "So far"))),
    direction("up", "↑ Up to the centre", up, largest),
    direction("down", "↓ Down from the centre", down, largest));
  const unseen = party && !party.fields && html("small", {}, "The centre cannot see a link below a relay.");
  update(byId("fields"), html("div", { class: "heading" }, heading, hint), unseen || table);
}
