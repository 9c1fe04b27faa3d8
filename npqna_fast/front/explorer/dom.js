// Elements, colours and the tooltip. Names reach the page only as text nodes, never as markup.

import { objectives, outputs, tried } from "./front.js";
import { state } from "./state.js";

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Fill a menu with groups of things that have names, and call `set` with each that is picked. */
export function fillMenu(menu, groups, current, blank, set) {
  const things = [];
  if (blank) menu.append(new Option(blank, -1));
  for (const [label, members] of Object.entries(groups)) {
    const options = members.map((thing) => new Option(thing.name, things.push(thing) - 1));
    if (options.length) menu.append(element("optgroup", { label }, ...options));
  }
  menu.value = things.indexOf(current);
  menu.onchange = () => set(things[menu.value] ?? null);
}

/**
 * Text for plotly.js, of at most `longest` letters. It reads tags and entities in flat plots, but
 * only tags in 3-D, where a sign that takes no room breaks them.
 */
export function literal(text, longest = Infinity, solid = false) {
  const letters = [...text];
  const cut = letters.length > longest ? `${letters.slice(0, longest - 1).join("")}…` : text;
  if (solid) return cut.replaceAll("<", "<\u2060");
  return cut.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
}

const pageStyle = getComputedStyle(document.documentElement);
export const paint = (name) => pageStyle.getPropertyValue(`--${name}`).trim();
export const SLOTS = [
  { letter: "A", colour: paint("a") },
  { letter: "B", colour: paint("b") },
];

// From light to dark, so that it reads without colour vision too. A and B stand out from all of it.
export const RAMP = [
  ...["#a5d86e", "#87cf7a", "#69c586", "#4dba90", "#36ad97", "#27a09b"],
  ...["#21919c", "#22829b", "#277297", "#2c6190", "#305086", "#313e78"],
];

/** A design's place on the ramp. */
export function shade(row) {
  const share = state.colour ? state.colour.share(state.colour.values[row]) : 0.7;
  return Math.min(Math.floor(share * RAMP.length), RAMP.length - 1);
}

const TIP_LINES = 10;

function triedHead(row) {
  const verdict = tried.feasible[row] ? "" : ", not feasible";
  const number = tried.all - tried.errors.length + row;
  return `Run ${number}${tried.errors[row] ? ` failed: ${tried.errors[row]}` : verdict}`;
}

/** Show a design's values beside the pointer, or those of a run, or with `null` hide them. */
export function showTip(row, ofRun = false) {
  const tip = byId("tip");
  tip.hidden = row === null;
  if (row === null) return;
  const more = ofRun ? outputs.slice(0, TIP_LINES) : [];
  const shown = new Set([...state.axes, state.colour, ...objectives, ...more].filter(Boolean));
  const line = (column) => {
    const { values } = ofRun ? column.tried : column;
    return element("div", {}, column.name, element("span", {}, column.text(values[row])));
  };
  const head = ofRun ? triedHead(row) : `Design ${row}${row === state.knee ? ", the knee" : ""}`;
  tip.replaceChildren(element("b", {}, head), ...[...shown].slice(0, TIP_LINES).map(line));
}

addEventListener("pointermove", ({ clientX: x, clientY: y }) => {
  const shift = (at, room) => (at > 0.6 * room ? "calc(-100% - 14px)" : "14px");
  const translate = `${shift(x, innerWidth)} ${shift(y, innerHeight)}`;
  Object.assign(byId("tip").style, { left: `${x}px`, top: `${y}px`, translate });
});
