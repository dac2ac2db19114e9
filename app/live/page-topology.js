// The tree of parties. CSS lays out the boxes, and the links are then drawn between them.
import { byId, html, svg, update } from "./page-dom.js";
import { flow, traffic } from "./page-fields.js";
import { STATES, count, rate, whole } from "./page-format.js";

const BOX_WIDTH = 78; // the least, with its gap
const LANE = 6; // from a link's middle to each of its two lanes
const TOP_SPEED = 3; // of the busiest lane, as a multiple of the animation in page.css

export const badge = (state, number) =>
  html("span", { class: `state ${state}` }, number && `${whole(number)} `, STATES[state]);

/** A badge for each state that occurs, with the number of parties in it. */
const tally = (parties) =>
  Object.keys(STATES).map((state) => {
    const number = parties.filter((party) => party.state === state).length;
    return number > 0 && badge(state, number);
  });

/** Split parties into at most `slots` groups, each of which gets a box. Nodes are merged before relays are. */
function grouped(parties, slots) {
  const [relays, nodes] = [true, false].map((relay) => parties.filter((party) => party.relay === relay));
  const alone = (some) => some.map((party) => [party]);
  const choices = [alone(parties), [...alone(relays), nodes], [relays, nodes], [parties]];
  return choices.map((groups) => groups.filter((group) => group.length)).find((groups) => groups.length <= slots);
}

function box(group, { chosen, colours }) {
  const [first] = group;
  const rates = first.fields && html("span", { class: "rates" },
    html("span", { class: "up" }, `↑ ${rate(flow(traffic(group, "up")))}`),
    html("span", { class: "down" }, `↓ ${rate(flow(traffic(group, "down")))}`));
  if (group.length === 1) {
    const { name, state, relay } = first;
    return html("button", { class: `box ${state}`, title: name, "data-party": name, "aria-pressed": name === chosen },
      html("span", { class: "label" },
        colours.has(name) && html("i", { class: `key ${colours.get(name)}` }), html("b", { class: "name" }, name)),
      relay && html("small", {}, "relay"), badge(state), rates);
  }
  const relays = group.filter((party) => party.relay).length;
  const kinds = [relays && count(relays, "relay"), relays < group.length && count(group.length - relays, "node")];
  const dot = ({ name, state }) => html("i", { class: state, title: `${name}: ${STATES[state]}` });
  const worst = Object.keys(STATES).find((state) => group.some((party) => party.state === state));
  return html("div", { class: `box group ${worst}` },
    html("b", {}, kinds.filter(Boolean).join(", ")),
    html("span", { class: "dots" }, group.map(dot)), html("span", { class: "tally" }, tally(group)), rates);
}

/** The branches below the parties of these names. Each box's group is added to `groups`, in the document's order. */
function branches(names, slots, nodes, view, groups) {
  const row = grouped(nodes.filter((node) => names.includes(node.parent)), slots);
  const branch = (group) => {
    groups.push(group);
    const relays = group.filter((party) => party.relay).map((party) => party.name);
    return html("div", { class: "branch" },
      box(group, view), branches(relays, Math.floor(slots / row.length), nodes, view, groups));
  };
  return row.length > 0 && html("div", { class: "row" }, row.map(branch));
}

/** The two lanes between a box and the one above it. Each path runs the way that its bytes do. */
function link(element, group, origin) {
  const row = element.closest(".row");
  const [child, parent] = [element, row.previousElementSibling].map((end) => end.getBoundingClientRect());
  const place = ([...row.children].indexOf(element.parentElement) + 0.5) / row.children.length;
  const [top, bottom] = [parent.bottom - origin.top, child.top - origin.top];
  const above = parent.left + place * parent.width - origin.left;
  const below = child.left + child.width / 2 - origin.left;
  const lane = (way, shift, x0, y0, x1, y1) => {
    const sign = Math.sign(y1 - y0);
    // Bending the two lanes at different heights keeps them apart where the link runs sideways.
    const middle = (top + bottom) / 2 + shift * Math.max(-1, Math.min((above - below) / 60, 1));
    const d = `M${x0 + shift},${y0}C${x0 + shift},${middle} ${x1 + shift},${middle} ${x1 + shift},${y1 - 7 * sign}`;
    const perSecond = flow(traffic(group, way));
    return svg("g", { class: way },
      svg("path", { class: "lane", d }),
      svg("path", { class: perSecond ? "flow" : "flow idle", d, "data-rate": perSecond }),
      svg("path", { class: "arrow", d: `M${x1 + shift},${y1}l-4,${-8 * sign}h8z` }));
  };
  const state = group.every((party) => party.state === group[0].state) ? group[0].state : "";
  return svg("g", { class: `link ${state} ${group[0].fields ? "" : "unmetered"}` },
    lane("up", -LANE, below, bottom, above, top), lane("down", LANE, above, top, below, bottom));
}

export function drawTopology({ nodes, method }, view) {
  const [tree, links, groups] = [byId("tree"), byId("links"), []];
  const slots = Math.max(Math.floor(tree.clientWidth / BOX_WIDTH), 1);
  const job = method === "raw" ? "filters all the readings" : "fuses the nodes' terms";
  update(tree,
    html("div", { class: "centre" }, html("b", {}, "Fusion centre"), html("small", {}, job)),
    branches(["centre"], slots, nodes, view, groups));
  const origin = links.getBoundingClientRect();
  update(links, [...tree.querySelectorAll(".box")].map((element, index) => link(element, groups[index], origin)));
  const flows = [...links.querySelectorAll(".flow")];
  const busiest = Math.max(...flows.map((path) => path.dataset.rate)) || 1;
  for (const path of flows) path.getAnimations()[0]?.updatePlaybackRate((TOP_SPEED * path.dataset.rate) / busiest);
}
