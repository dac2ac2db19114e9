"use strict";

const AXIS = {
  automargin: true, gridcolor: "#edf0f5", zerolinecolor: "#d5dbe5", linecolor: "#d5dbe5",
  exponentformat: "e", minexponent: 7, ticklabelstandoff: 4, title: { standoff: 6, font: { size: 11 } },
};
const TEMPLATE = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: "#4a5568" },
    margin: { l: 52, r: 12, t: 26, b: 36 },
    xaxis: AXIS, yaxis: AXIS, hovermode: "closest", hoverlabel: { namelength: -1 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal", tracegroupgap: 0 },
  },
};
const CONFIG = {
  responsive: true, displaylogo: false, showTips: false,
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "resetScale2d", "toImage"]],
};

// Draw the figures that are not hidden, one at a time, so that the page answers meanwhile.
async function drawVisible() {
  document.body.dataset.state = "drawing";
  for (const plot of document.querySelectorAll(".plot")) {
    if (!plot.offsetParent) continue;
    if (plot.dataset.drawn) {
      if (plot.dataset.drawn !== String(plot.offsetWidth)) Plotly.Plots.resize(plot);
      continue;
    }
    plot.dataset.drawn = plot.offsetWidth;
    const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
    await Plotly.newPlot(plot, data, { ...layout, template: TEMPLATE }, CONFIG).catch(console.error);
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.state = "drawn";
}

for (const choice of document.querySelectorAll(".choice")) {
  const [control, ...panes] = choice.children;
  const show = (chosen) => panes.forEach((pane, position) => {
    pane.hidden = position !== chosen;
    control.children[position].ariaPressed = position === chosen;
  });
  const choose = (chosen) => { show(chosen); drawVisible(); };
  if (control.tagName === "SELECT") control.onchange = () => choose(control.selectedIndex);
  else [...control.children].forEach((button, position) => { button.onclick = () => choose(position); });
  show(0);
}
drawVisible();
