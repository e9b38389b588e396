// Convergence, and the predictions against the simulations.
"use strict";

function showProgress() {
  const { measure, curve, window: recent } = data.progress;
  const last = curve.length - 1;
  const [title, scale] = {
    hypervolume: ["share of the present hypervolume", { tickformat: ".0%", hoverformat: ".1%", range: [0, 1.04] }],
    objective: [`best ${withUnit(objectives[0])}`, {}],
    violation: ["gap to feasible", { rangemode: "tozero" }],
  }[measure];
  const line = { color: colour("accent"), width: 2, shape: "hv" };
  const trace = { y: curve, mode: last < 10 ? "lines+markers" : "lines", line, hoverinfo: "x+y" };
  const band = { type: "rect", x0: last - recent, x1: last, yref: "paper", y0: 0, y1: 1, layer: "below" };
  const shapes = [{ ...band, fillcolor: "#1463ad12", line: { width: 0 } }];
  const xaxis = axis("simulations", { range: [0, last * 1.01], ...(last < 10 && { dtick: 1 }) });
  draw(byId("progress"), [trace], { xaxis, yaxis: axis(title, scale), shapes, hovermode: "x" });
}

function showPrediction({ name, ids, predicted, simulated, later }, node) {
  const [low, high] = extent(simulated, ids.keys()) ?? [0, 1];
  const pad = 0.1 * (high - low) || 0.05 * Math.abs(high) || 1;
  const range = [low - pad, high + pad];
  // A wild prediction stands at the chart's edge, as a triangle, so that it does not squash the others.
  const y = predicted.map((value) => clamp(value, ...range));
  const symbol = predicted.map((value, i) =>
    value > y[i] ? "triangle-up" : value < y[i] ? "triangle-down" : "circle",
  );
  const marker = { size: 6, symbol, color: ids.map((_, i) => colour(i < later ? "feasible" : "accent")) };
  const hovertext = ids.map(
    (id, i) => `<b>Design ${id}</b><br>predicted ${number(predicted[i])}<br>simulated ${number(simulated[i])}`,
  );
  const dots = { x: simulated, y, mode: "markers", marker, hovertext, hoverinfo: "text", cliponaxis: false };
  const diagonal = {
    x: range,
    y: range,
    mode: "lines",
    line: { color: colour("infeasible"), width: 1 },
    hoverinfo: "skip",
  };
  const { unit } = columnNamed(name);
  const side = (label) => axis(withUnit({ name: label, unit }), { range: [...range], fixedrange: true, nticks: 5 });
  draw(node, [diagonal, dots], { xaxis: side("simulated"), yaxis: side("predicted") });
}

function showPredictions() {
  document
    .querySelectorAll("#predictions .chart")
    .forEach((node, place) => showPrediction(data.predictions[place], node));
}
