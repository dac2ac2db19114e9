// Names come from users' files, so they are only ever set as textContent.
const byId = (id) => document.getElementById(id);
const whole = (value) => (value === undefined ? "" : Math.round(value).toLocaleString("en"));
const short = (value, digits) => String(Number(value.toPrecision(digits)));

function drawEstimate(status, name, column) {
  const figure = byId("estimate").content.cloneNode(true);
  const edge = (sign) => status.mean.map((row, k) => row[column] + 2 * sign * status.std[k][column]);
  const [low, mean, high] = [edge(-1), edge(0), edge(1)];
  const [bottom, top] = [Math.min(...low), Math.max(...high)];
  const points = (values) =>
    values.map((value, k) => `${(400 * k) / (values.length - 1 || 1)},${118 - (116 * (value - bottom)) / (top - bottom || 1)}`);
  figure.querySelector("b").textContent = name;
  figure.querySelector("output").textContent = `${short(mean.at(-1), 7)} ± ${short(status.std.at(-1)[column], 3)}`;
  figure.querySelector("polyline").setAttribute("points", points(mean).join(" "));
  figure.querySelector("polygon").setAttribute("points", [...points(high), ...points(low).reverse()].join(" "));
  figure.querySelector("small").textContent =
    `${short(bottom, 5)} to ${short(top, 5)}, over steps ${whole(status.steps[0])} to ${whole(status.steps.at(-1))}`;
  return figure;
}

function drawNode(node) {
  const row = document.createElement("tr");
  const counts = [node.behind, node.rows, node.late, node.dropped, node.bytes_per_second, node.bytes];
  for (const text of [node.name, node.state, ...counts.map(whole)]) row.insertCell().textContent = text;
  row.className = node.state;
  return row;
}

function draw(status) {
  const traffic = whole(status.nodes.reduce((sum, node) => sum + node.bytes_per_second, 0));
  const progress = status.time === null ? "Waiting for live readings" : `Fused up to ${status.time}`;
  const refused = status.refused_frames ? ` · ${whole(status.refused_frames)} frames refused` : "";
  document.title = `${status.scenario} · Kalmesh`;
  byId("scenario").textContent = status.scenario;
  byId("headline").textContent = `${progress} · ${traffic} bytes per second${refused}`;
  const shown = status.steps.length ? status.states : [];
  byId("estimates").replaceChildren(...shown.map((name, column) => drawEstimate(status, name, column)));
  byId("nodes").replaceChildren(...status.nodes.map(drawNode));
}

async function refresh() {
  try {
    const status = await (await fetch("status.json")).json();
    if (status.nodes) draw(status);
  } catch {
    byId("headline").textContent = "The centre does not answer: its run has ended, or it is restarting";
  }
  setTimeout(refresh, 500);
}

refresh();
