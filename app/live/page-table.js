// The counts of each node and relay.
import { byId, html, update } from "./page-dom.js";
import { STATES, bytes, rate, whole } from "./page-format.js";
import { badge } from "./page-topology.js";

const FEW = 10;
const COLUMNS = [
  ["Steps behind", "behind", whole],
  ["Rows", "rows", whole],
  ["Late rows", "late", whole],
  ["Dropped", "dropped", whole],
  ["Traffic", "bytes_per_second", rate],
  ["So far", "bytes", bytes],
];

export function drawTable({ nodes }, { chosen, colours, allRows }) {
  const columns = COLUMNS.filter(([, key]) => nodes.some((node) => node[key] != null));
  const worry = (node) => Object.keys(STATES).indexOf(node.state);
  const shown = allRows || nodes.length <= FEW ? nodes : [...nodes].sort((a, b) => worry(a) - worry(b)).slice(0, FEW);
  const row = (node) =>
    html("tr", {},
      html("th", { scope: "row" },
        html("button", { "data-party": node.name, "aria-pressed": node.name === chosen },
          colours.has(node.name) && html("i", { class: `key ${colours.get(node.name)}` }), node.name),
        node.relay && html("small", {}, " relay")),
      html("td", {}, badge(node.state)),
      columns.map(([title, key, write]) =>
        html("td", { "data-title": title }, node[key] == null ? "–" : write(node[key]))));
  const titles = ["Name", "State", ...columns.map(([title]) => title)];
  const more = allRows ? `Show only ${FEW}, the lost and late first` : `Show all ${whole(nodes.length)}`;
  update(byId("table"),
    html("table", {},
      html("thead", {}, html("tr", {}, titles.map((title) => html("th", { scope: "col" }, title)))),
      html("tbody", {}, shown.map(row))),
    nodes.length > FEW && html("button", { id: "more", class: "plain" }, more));
}
