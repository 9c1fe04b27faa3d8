// The scatter plot, flat or in 3-D, which plotly.js draws, and the menus that set its axes.

import { byId, element, fillMenu, literal, paint, RAMP, SLOTS, shade, showTip } from "./dom.js";
import { columns, count, offered, spanning, tried } from "./front.js";
import { announce, choose, limitsOn, state, watch } from "./state.js";

// Above this many dots SVG is slow, and WebGL draws them where the browser has it.
const MOST_IN_SVG = 1000;
// In letters: the longest title, and the longest word at a tick. A letter takes about so many pixels.
const [LONGEST_TITLE, LONGEST_TICK, LETTER] = [40, 12, 7.5];
const MOST_SWATCHES = 8;
// A press that travels more pixels than this turns the 3-D view, and chooses nothing.
const CLICK_TRAVEL = 4;

const plot = byId("scatter");
let dots = []; // the traces, each with its rows and whether they are runs
let zoomsUndone = 0;
let webGL;

/** Asked only when it matters, since starting WebGL can take seconds. */
function hasWebGL() {
  webGL ??= Boolean(document.createElement("canvas").getContext("webgl"));
  return webGL;
}

function trace(rows, marker, more, ofRuns = false) {
  const [x, y, z] = state.axes.map(
    (axis) => axis && Float64Array.from(rows, (row) => (ofRuns ? axis.tried : axis).values[row]),
  );
  const many = Math.max(count, state.showsTried ? tried.errors.length : 0) > MOST_IN_SVG;
  const kind = z
    ? { type: "scatter3d", z }
    : { type: many && hasWebGL() ? "scattergl" : "scatter" };
  return {
    rows,
    ofRuns,
    drawn: { ...kind, x, y, mode: "markers", hoverinfo: "none", marker, ...more },
  };
}

/** The runs that were feasible, and as crosses those that were not. */
function triedTraces(size) {
  if (!state.showsTried) return [];
  const rows = (kind) => [...tried.feasible.keys()].filter((row) => tried.feasible[row] === kind);
  return [
    trace(rows(0), { size, symbol: "x", color: "#dca9a5" }, {}, true),
    trace(rows(1), { size, symbol: "circle-open", color: "#8794a1" }, {}, true),
  ];
}

/** Where plotly.js has a value, for ranges and labels. */
const placed = (axis, value) => (axis?.log ? Math.log10(value) : value);

function dotTraces() {
  const size = Math.min(Math.max(110 / Math.sqrt(count), 3.5), 10) * (state.axes[2] ? 0.35 : 1);
  // plotly.js is several times quicker with a trace for each colour than with a colour for each dot.
  const shaded = RAMP.map(() => []);
  for (const row of state.inside) shaded[shade(row)].push(row);
  const rim = { color: "white", width: count > MOST_IN_SVG || state.axes[2] ? 0 : 0.6 };
  return [
    ...triedTraces(0.6 * size),
    trace(state.outside, { size: 0.75 * size, color: paint("faint") }, { hoverinfo: "skip" }),
    ...shaded.map((rows, i) => trace(rows, { size, line: rim, color: RAMP[i] })),
  ];
}

/** A label with an arrow to a design. */
function flag(row, text, colour, [ax, ay], filled) {
  const [x, y, z] = state.axes.map((axis) => placed(axis, axis?.values[row]));
  return {
    ...{ x, y, ...(state.axes[2] && { z }), ax, ay, text, borderpad: 3 },
    ...{ arrowcolor: colour, arrowwidth: 1.5, arrowhead: 6, arrowsize: filled ? 1.6 : 0.8 },
    bgcolor: filled ? colour : "#ffffffd0",
    font: { color: filled ? "white" : colour, size: 12 },
  };
}

function flags() {
  // Labels lean towards the middle, where they are not cut off.
  const inwards = (row, axis) => (axis.share(axis.values[row]) > 0.75 ? -1 : 1);
  const lean = (row, x, y) => [x * inwards(row, state.axes[0]), -y * inwards(row, state.axes[1])];
  const chosen = SLOTS.flatMap(({ letter, colour }, slot) => {
    const row = state.chosen[slot];
    if (row === null) return [];
    return flag(
      row,
      `<b> ${letter} </b>`,
      colour,
      slot ? lean(row, 34, 30) : lean(row, 8, 36),
      true,
    );
  });
  const { knee } = state;
  if (knee === null) return chosen;
  return [flag(knee, "<b>knee</b>", paint("ink"), lean(knee, 56, 8), false), ...chosen];
}

function rangeOf(column) {
  let { low, high } = column;
  if (state.showsTried) {
    const known = column.tried.values.filter((value) => !column.log || value > 0);
    ({ low, high } = spanning([column, ...Array.from(known, (v) => ({ low: v, high: v }))]));
  }
  const [first, last] = [low, high].map((end) => placed(column, end));
  const flat = !column.span && last - first <= column.high - column.low;
  const margin = column.words ? 0.5 : 0.05 * (flat ? Math.abs(low) || 1 : last - first);
  return [first - margin, last + margin];
}

/** `room` is the length of the axis, in pixels. */
function axisLayout(column, solid, room) {
  const fits = Math.floor(room / LETTER);
  const hinted = column.sense && (solid || column.name.length + column.hint.length < fits);
  const hint = hinted ? `${solid ? "<br>" : "  "}(${column.hint})` : "";
  const name = literal(
    column.name,
    Math.min(LONGEST_TITLE, solid ? Math.max(fits, 24) : Infinity),
    solid,
  );
  return {
    title: { text: `<b>${name}</b>${hint}`, font: { size: solid ? 11 : 12 }, standoff: 8 },
    range: rangeOf(column),
    type: column.log ? "log" : "linear",
    tickfont: { size: solid ? 10 : 11, color: paint("soft") },
    ...{ exponentformat: "e", zeroline: false, automargin: true, nticks: room < 330 ? 5 : 8 },
    ...(column.log && { minorloglabels: "complete" }),
    ...(column.words && {
      tickvals: [...column.words.keys()],
      ticktext: column.words.map((word) => literal(word, LONGEST_TICK, solid)),
    }),
    gridcolor: solid ? paint("faint") : "#edf0f4",
    ...(solid && {
      showbackground: true,
      backgroundcolor: "#f6f8fa",
      showspikes: false,
      nticks: 5,
    }),
  };
}

/** Dashed lines at the limits of the two axes. */
function limitLines() {
  return [..."xy"].flatMap((along, i) => {
    const across = "yx"[i];
    const limits = limitsOn(state.axes[i]).filter((limit) => limit > 0 || !state.axes[i].log);
    return limits.map((limit) => ({
      ...{ type: "line", line: { color: paint("accent"), width: 1, dash: "4px,3px" } },
      ...{ [`${along}0`]: limit, [`${along}1`]: limit },
      ...{ [`${across}ref`]: "paper", [`${across}0`]: 0, [`${across}1`]: 1 },
    }));
  });
}

function plotLayout() {
  const solid = Boolean(state.axes[2]);
  const rooms = [plot.clientWidth - 70, plot.clientHeight - 50];
  const [xaxis, yaxis, zaxis] = state.axes.map(
    (axis, i) => axis && axisLayout(axis, solid, solid ? 0.6 * Math.min(...rooms) : rooms[i]),
  );
  const shown = state.axes.map((axis) => [columns.indexOf(axis), axis?.log]);
  const shared = {
    ...{ width: plot.clientWidth, height: plot.clientHeight, showlegend: false },
    font: { family: getComputedStyle(plot).fontFamily, color: paint("ink") },
    // The reader's zoom lasts until this changes.
    uirevision: [zoomsUndone, state.showsTried, ...shown].join(),
  };
  if (!solid) {
    const margin = { l: 56, r: 14, t: 8, b: 42 };
    return { ...shared, margin, xaxis, yaxis, annotations: flags(), shapes: limitLines() };
  }
  // From above, a front is seen face on along the line from its worst corner to its best.
  const [across, up, deep] = state.axes.map(({ sense }) => sense || -1);
  const eye = { x: 1.6 * across * up, y: 1.25 * deep * up, z: 0.65 };
  const camera = { eye, center: { x: 0, y: 0, z: -0.25 } };
  // "Up" stays up, so the scene's z is the second menu.
  const upright = ({ y, z, ...rest }) => ({ ...rest, y: z, z: y });
  const scene = { xaxis, yaxis: zaxis, zaxis: yaxis, camera, annotations: flags().map(upright) };
  const shape = { aspectmode: "manual", aspectratio: { x: 1.2, y: 1.2, z: 0.85 } };
  return { ...shared, margin: { l: 0, r: 0, t: 0, b: 0 }, scene: { ...scene, ...shape } };
}

function drawScatter(changes) {
  if (["limits", "view"].some((topic) => changes.has(topic))) dots = dotTraces();
  const data = dots.map(({ drawn }) =>
    state.axes[2] ? { ...drawn, y: drawn.z, z: drawn.y } : drawn,
  );
  const config = {
    displayModeBar: false,
    typesetMath: false,
    showTips: false,
    doubleClick: false,
  };
  Plotly.react(plot, data, plotLayout(), config);
}

function drawLegend() {
  const { colour, axes } = state;
  const drag = axes[2] ? "Drag to turn, scroll to zoom." : "Drag to zoom, double-click to go back.";
  byId("keys").textContent = `${drag} Arrow keys step.`;
  byId("legend").hidden = !colour;
  if (!colour) return;
  byId("legend-name").textContent = colour.name;
  const rows = new Map(colour.words && Array.from(colour.values, (value, row) => [value, row]));
  const swatches = [...rows].map(([value, row]) =>
    element(
      "span",
      { className: "swatch", style: `--own: ${RAMP[shade(row)]}` },
      colour.text(value),
    ),
  );
  const ramp = element("i", {
    id: "ramp",
    style: `background: linear-gradient(to right, ${RAMP})`,
  });
  const scale = [colour.text(colour.low), ramp, colour.text(colour.high)];
  byId("legend-scale").replaceChildren(
    ...(rows.size && rows.size <= MOST_SWATCHES ? swatches : scale),
  );
}

/** A menu for a column, and a box that gives that column a log scale in every view. */
function addMenu(id, blank, get, set) {
  const box = byId(`${id}-log`);
  fillMenu(byId(id), offered, get(), blank, (column) => {
    set(column);
    announce("view");
  });
  box.onchange = () => {
    get().log = box.checked;
    announce("view");
  };
  watch(["view"], () => {
    Object.assign(box, { checked: Boolean(get()?.log), disabled: !get()?.takesLog });
    box.parentNode.hidden = !get();
    box.parentNode.title = box.disabled ? "A log scale needs values above 0 that differ" : "";
  });
}

function listenToPointer() {
  let hovered = null;
  let pressed = null;
  const dotOf = ({ points: [{ curveNumber, pointNumber }] }) => {
    const { rows, ofRuns } = dots[curveNumber];
    return [rows[pointNumber] ?? null, ofRuns];
  };
  const designOf = (row, ofRun) => (ofRun ? null : row);
  const hover = (row, ofRun) => {
    hovered = designOf(row, ofRun);
    showTip(row, ofRun);
  };
  const pick = (row, event) => choose(row ?? undefined, event.shiftKey ? 1 : state.slot);
  plot.on("plotly_hover", (found) => hover(...dotOf(found)));
  plot.on("plotly_unhover", () => hover(null));
  plot.on("plotly_click", (found) => state.axes[2] || pick(designOf(...dotOf(found)), found.event));
  plot.on("plotly_doubleclick", () => {
    zoomsUndone++;
    announce("view");
  });
  plot.onpointerleave = () => hover(null);
  plot.onpointerdown = (event) => {
    pressed = { x: event.clientX, y: event.clientY, row: hovered };
    plot.focus({ preventScroll: true });
  };
  // In 3-D plotly.js reports a click as soon as a drag begins on a dot.
  plot.onpointerup = (event) => {
    if (!state.axes[2] || !pressed) return;
    const travel = Math.hypot(event.clientX - pressed.x, event.clientY - pressed.y);
    if (travel <= CLICK_TRAVEL) pick(hovered ?? pressed.row, event);
  };
}

export function startScatter() {
  [..."xyz"].forEach((letter, i) => {
    const set = (column) => {
      if (i < 2 || hasWebGL()) state.axes[i] = column;
      else byId("axis-z").replaceChildren(new Option("needs WebGL", -1));
    };
    addMenu(`axis-${letter}`, i === 2 && "off", () => state.axes[i], set);
  });
  const setColour = (column) => Object.assign(state, { colour: column });
  addMenu("colour", "none", () => state.colour, setColour);
  const toggle = byId("with-tried");
  toggle.hidden = !tried;
  if (tried) {
    const shown = tried.errors.length;
    toggle.append(`${shown < tried.all ? "Last" : "All"} ${shown.toLocaleString("en")} tried`);
  }
  toggle.onchange = () => {
    state.showsTried = toggle.control.checked;
    announce("view");
  };
  Plotly.newPlot(plot, [], plotLayout(), { displayModeBar: false });
  listenToPointer();
  watch(["limits", "choice", "view", "size"], drawScatter);
  watch(["view"], drawLegend);
}
