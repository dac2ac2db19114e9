// Polls the centre, and redraws the page from its status and the reader's choices.
import { drawCharts, ownColours } from "./page-charts.js";
import { byId, html, update } from "./page-dom.js";
import { drawFields } from "./page-fields.js";
import { count, whole } from "./page-format.js";
import { drawTable } from "./page-table.js";
import { drawTopology } from "./page-topology.js";

const POLL_MS = 500;
const PATIENCE_MS = 5000;

let status = null;
const view = { chosen: null, allRows: false, colours: new Map() };

function drawHeader() {
  const facts = [
    ["Method", status.method],
    status.live && status.round > 1 && ["Round", count(status.round, "step")],
    status.time !== null && ["Fused up to", status.time],
    status.refused_frames > 0 && ["Frames refused", whole(status.refused_frames)],
  ];
  const fact = ([term, value]) => html("div", {}, html("dt", {}, term), html("dd", {}, value));
  document.title = `${status.scenario} · Kalmesh`;
  update(byId("scenario"), status.scenario);
  update(byId("facts"), facts.filter(Boolean).map(fact));
}

function draw() {
  if (!status) return;
  document.querySelector("main").hidden = false;
  view.colours = ownColours(status.nodes, view.chosen);
  drawHeader();
  drawCharts(status, view);
  drawTopology(status, view);
  drawFields(status, view);
  drawTable(status, view);
}

async function refresh() {
  const query = view.chosen === null ? "" : `?${new URLSearchParams({ own: view.chosen })}`;
  const answer = await fetch(`status.json${query}`, { signal: AbortSignal.timeout(PATIENCE_MS) })
    .then((response) => response.json())
    .catch(() => null);
  setTimeout(refresh, POLL_MS);
  document.body.classList.toggle("stale", !answer);
  if (!answer) {
    const shown = status ? " This is the last that it reported." : "";
    update(byId("notice"), `The centre does not answer: its run has ended, or it is restarting.${shown}`);
  } else if (answer.nodes) {
    status = answer;
    update(byId("notice"));
    draw();
  }
}

addEventListener("resize", draw);
addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  if (!button) return;
  const { party = null } = button.dataset;
  if (button.id === "more") view.allRows = !view.allRows;
  else view.chosen = party === view.chosen ? null : party;
  draw();
});
refresh();
