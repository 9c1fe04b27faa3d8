// A block of variables as a curve: the chosen designs' over those of some others within the limits.

import { byId, fillMenu, literal, paint, RAMP, SLOTS, shade } from "./dom.js";
import { curves } from "./front.js";
import { announce, choose, state, watch } from "./state.js";

// The most designs behind the chosen ones, and the most numbers in all of their curves.
const [MOST_BEHIND, MOST_NUMBERS] = [24, 200_000];
// Up to so many entries each has a dot, and its label on the axis.
const FEW_ENTRIES = 40;

const chart = byId("curve");
let curve = curves[0];

function curveOf(row, color, width, more) {
  const y = Float64Array.from(curve.members, ({ values }) => values[row]);
  return { y, meta: row, mode: "lines", hoverinfo: "none", line: { color, width }, ...more };
}

function curveTraces() {
  const { inside, chosen } = state;
  const room = Math.floor(MOST_NUMBERS / curve.members.length);
  const shown = Math.min(inside.length, MOST_BEHIND, room);
  const behind = Array.from({ length: shown }, (_, i) => {
    const row = inside[Math.round((i * (inside.length - 1)) / (shown - 1 || 1))];
    return curveOf(row, RAMP[shade(row)], 1, { opacity: 0.35 });
  });
  const style = {
    mode: curve.members.length > FEW_ENTRIES ? "lines" : "lines+markers",
    text: curve.members.map(({ name }) => literal(name)),
    hovertemplate: "%{text} = %{y:.6~g}<extra></extra>",
  };
  const marked = [1, 0].filter((slot) => chosen[slot] !== null);
  return [
    ...behind,
    ...marked.map((slot) => curveOf(chosen[slot], SLOTS[slot].colour, 2.5, style)),
  ];
}

function indexAxis() {
  const { members, index } = curve;
  if (!index) return members.length > 8 ? {} : { dtick: 1 };
  const stride = Math.ceil(members.length / (chart.clientWidth / 24));
  const tickvals = [...index.keys()].filter((i) => i % stride === 0);
  return { tickvals, ticktext: tickvals.map((i) => literal(index[i], 12)) };
}

function drawCurve() {
  const axis = {
    ...{ zeroline: false, automargin: true, exponentformat: "e", gridcolor: "#edf0f4" },
    tickfont: { size: 11, color: paint("soft") },
  };
  const layout = {
    ...{ width: chart.clientWidth, height: chart.clientHeight, showlegend: false },
    ...{ margin: { l: 40, r: 14, t: 6, b: 24 }, uirevision: curves.indexOf(curve) + 1 },
    ...{ xaxis: { ...axis, ...indexAxis(), type: "linear" }, yaxis: axis, hovermode: "closest" },
    font: { family: getComputedStyle(chart).fontFamily },
  };
  const config = { displayModeBar: false, typesetMath: false, showTips: false };
  Plotly.react(chart, curveTraces(), layout, config);
}

export function startCurve() {
  byId("curve-panel").hidden = !curve;
  if (!curve) return;
  fillMenu(byId("block"), { Blocks: curves }, curve, null, (picked) => {
    curve = picked;
    announce("view");
  });
  Plotly.newPlot(chart, [], {}, { displayModeBar: false });
  chart.on("plotly_click", ({ points: [{ data }], event }) =>
    choose(data.meta, event.shiftKey ? 1 : state.slot),
  );
  watch(["limits", "choice", "view", "size"], drawCurve);
}
