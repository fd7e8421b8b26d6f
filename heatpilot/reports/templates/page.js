const charts = [...document.querySelectorAll(".chart")];
// The buttons are listed so that none of Plotly's can send a plant's data anywhere.
const config = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
const hasTimeAxis = (chart) => chart.layout?.xaxis?.type === "date";

// Zooming one time axis zooms them all.
function followZoom(leader) {
  const range = leader.layout.xaxis.range;
  for (const chart of charts.filter(hasTimeAxis)) {
    if (String(chart.layout.xaxis.range) !== String(range)) {
      Plotly.update(chart, {}, { "xaxis.range": [...range] });
    }
  }
}

for (const chart of charts) {
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  chart.style.height = `${layout.height}px`;
  Plotly.newPlot(chart, data, layout, config).then(() => {
    if (hasTimeAxis(chart)) chart.on("plotly_relayout", () => followZoom(chart));
  });
}
