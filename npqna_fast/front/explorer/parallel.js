// Parallel coordinates. They are drawn here because plotly's need WebGL, and cannot mark a line
// or report a click on one.

import { byId, element, paint, RAMP, SLOTS, shade, showTip } from "./dom.js";
import { count, curves, objectives, variables } from "./front.js";
import { announce, choose, limitsOn, state, watch } from "./state.js";

const MOST_VARIABLES_AS_UPRIGHTS = 12;
// In pixels: the room for labels and for a second row of names, the least room for an upright,
// and the pointer's reach.
const [TOP, SECOND_ROW, BOTTOM, NARROWEST, REACH] = [38, 14, 26, 56, 8];
// Lines are drawn a few at a time, so that a slider never waits for them.
const SEGMENTS_PER_FRAME = 2000;

const frame = byId("parallel");
let uprights = [];
let area = { width: 0, height: 0, top: TOP };
let pending = 0;

const xOf = (i) => ((i + 0.5) * area.width) / uprights.length;
const yOf = (column, value) =>
  area.top + (1 - column.height(value)) * (area.height - area.top - BOTTOM);

function cleared(canvas) {
  canvas.width = area.width * devicePixelRatio;
  canvas.height = area.height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.lineJoin = "round";
  return pen;
}

function stroke(pen, points, colour, width, dashes = []) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.setLineDash(dashes);
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
}

const lineOf = (row) => uprights.map((column, i) => [xOf(i), yOf(column, column.values[row])]);

function layOut() {
  const toggle = byId("with-variables");
  uprights = !toggle.hidden && toggle.control.checked ? [...objectives, ...variables] : objectives;
  frame.style.minWidth = `${NARROWEST * uprights.length}px`;
  const labels = uprights.map((column) => {
    const ends = column.sense < 0 ? [column.low, column.high] : [column.high, column.low];
    return element(
      "div",
      { className: column.sense ? "objective" : "variable" },
      element("b", { title: column.name }, column.name),
      ...ends.map((end) => element("small", {}, column.text(end))),
    );
  });
  byId("uprights").replaceChildren(...labels);
  // Names that would be cut short take turns on two rows.
  byId("uprights").className = "";
  const crowded = labels.some(({ firstChild: name }) => name.scrollWidth > name.clientWidth);
  byId("uprights").className = crowded ? "staggered" : "";
  area = { width: frame.clientWidth, height: frame.clientHeight, top: TOP + crowded * SECOND_ROW };
}

/** The rows in an order that jumps about, so that the first few already show the whole. */
function scattered(rows) {
  const stride = Math.ceil(Math.sqrt(rows.length));
  const order = [];
  for (let first = 0; first < stride; first++) {
    for (let i = first; i < rows.length; i += stride) order.push(rows[i]);
  }
  return order;
}

function drawLines() {
  cancelAnimationFrame(pending);
  const pen = cleared(byId("lines"));
  const queue = [...scattered(state.inside), ...scattered(state.outside)];
  const kept = state.inside.length;
  const opacity = Math.min(Math.max(7 / Math.sqrt(kept), 0.12), 0.9);
  const drawFrom = (first) => {
    const end = Math.min(first + Math.ceil(SEGMENTS_PER_FRAME / uprights.length), count);
    for (let i = first; i < end; i++) {
      pen.globalAlpha = i < kept ? opacity : 1;
      pen.globalCompositeOperation = i < kept ? "source-over" : "destination-over";
      stroke(pen, lineOf(queue[i]), i < kept ? RAMP[shade(queue[i])] : "#e9edf1", 1);
    }
    if (end < count) pending = requestAnimationFrame(() => drawFrom(end));
  };
  drawFrom(0);
}

function drawMarks(hovered = null) {
  const pen = cleared(byId("marks"));
  const bottom = area.height - BOTTOM;
  uprights.forEach((column, i) => {
    const x = xOf(i);
    const upright = (...ys) => ys.map((y) => [x, y]);
    stroke(pen, upright(area.top, bottom), column.sense ? paint("ink") : "#97a3af", 1);
    for (const limit of limitsOn(column)) {
      const y = Math.min(Math.max(yOf(column, limit), area.top), bottom);
      const across = [-8, 8].map((reach) => [x + reach, y]);
      if (column.sense) stroke(pen, upright(area.top, y), paint("accent"), 4);
      stroke(pen, across, paint("accent"), 3);
    }
  });
  const mark = (row, colour) => {
    if (row === null) return;
    const points = lineOf(row);
    stroke(pen, points, "white", 5);
    stroke(pen, points, colour, 2.5);
    pen.fillStyle = colour;
    for (const [x, y] of points) {
      pen.beginPath();
      pen.arc(x, y, 3.5, 0, 2 * Math.PI);
      pen.fill();
    }
  };
  if (state.knee !== null) stroke(pen, lineOf(state.knee), paint("ink"), 1.5, [4, 3]);
  mark(hovered, paint("ink"));
  for (const slot of [1, 0]) mark(state.chosen[slot], SLOTS[slot].colour);
}

/** The design within the limits whose line passes nearest the pointer, if any is near. */
function lineAt(event) {
  const box = frame.getBoundingClientRect();
  const last = uprights.length - 1;
  const place = ((event.clientX - box.left) * uprights.length) / area.width - 0.5;
  const at = Math.min(Math.max(place, 0), last);
  if (Math.abs(xOf(place) - xOf(at)) > REACH) return null;
  const [left, right, part] = [uprights[Math.floor(at)], uprights[Math.ceil(at)], at % 1];
  let [nearest, least] = [null, REACH];
  for (const row of state.inside) {
    const y = (1 - part) * yOf(left, left.values[row]) + part * yOf(right, right.values[row]);
    const distance = Math.abs(y - (event.clientY - box.top));
    if (distance < least) [nearest, least] = [row, distance];
  }
  return nearest;
}

export function startParallel() {
  const toggle = byId("with-variables");
  toggle.hidden = !variables.length || variables.length > MOST_VARIABLES_AS_UPRIGHTS;
  toggle.control.checked = !curves.length; // which take some of the room
  toggle.onchange = () => announce("size");
  const hover = (row) => {
    showTip(row);
    drawMarks(row);
    frame.style.cursor = row === null ? "" : "pointer";
  };
  frame.onpointermove = (event) => hover(lineAt(event));
  frame.onpointerleave = () => hover(null);
  frame.onclick = (event) => choose(lineAt(event) ?? undefined, event.shiftKey ? 1 : state.slot);
  watch(["size"], layOut);
  watch(["limits", "view", "size"], drawLines);
  watch(["limits", "choice", "view", "size"], () => drawMarks());
}
