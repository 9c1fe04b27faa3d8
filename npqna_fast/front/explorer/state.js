// What the reader has set and chosen. Every view draws from this, and changes it only through here.

import { count, knee, objectives, spanning } from "./front.js";

// A front must sag this far below the plane through its ends, normalised, to have a knee.
const SAG = 1e-6;

/** What each of some columns must keep to: a least and a most value, and words that are barred. */
export class Limit {
  constructor(name, members) {
    Object.assign(this, { name, members, least: null, most: null, barred: new Set() });
    this.scale = spanning(members);
  }

  get binds() {
    return this.least !== null || this.most !== null || this.barred.size > 0;
  }

  admits(row) {
    const { least, most, barred } = this;
    const fits = (value) => value >= (least ?? value) && value <= (most ?? value);
    return this.members.every(({ values }) => fits(values[row]) && !barred.has(values[row]));
  }
}

export const state = {
  limits: [],
  knee, // of the designs within the limits, if there are any
  inside: [], // the designs that meet the limits
  outside: [],
  chosen: [knee, null], // designs A and B
  slot: 0, // which of the two the next choice replaces
  axes: [objectives[0], objectives[1] ?? objectives[0], null],
  colour: objectives[2] ?? objectives[0],
  showsTried: false,
};

const views = [];
let changed = new Set();

/** Call `draw` with the set of changed topics, once a frame, whenever one of `topics` changes. */
export function watch(topics, draw) {
  views.push({ topics, draw });
}

export function announce(topic) {
  if (!changed.size) requestAnimationFrame(redraw);
  changed.add(topic);
}

function redraw() {
  const now = changed;
  changed = new Set();
  for (const { topics, draw } of views) if (topics.some((topic) => now.has(topic))) draw(now);
}

export const meetsLimits = (row) =>
  state.limits.every((limit) => !limit.binds || limit.admits(row));

/** The numbers that limit a column. */
export const limitsOn = (column) =>
  state.limits
    .filter(({ members }) => members.includes(column))
    .flatMap(({ least, most }) => [least, most].filter((value) => value !== null));

/** The knee of some designs, found as `Front.knee` does. */
function kneeOf(rows) {
  if (!rows.length) return null;
  const least = (key, tie = key) =>
    rows.reduce((a, b) => ((key(b) - key(a) || tie(b) - tie(a)) < 0 ? b : a));
  const ends = [];
  const shares = objectives.map(({ values, sense }) => {
    const [best, worst] = [-sense, sense].map((sign) => least((row) => sign * values[row]));
    ends.push(best);
    return (row) => (values[row] - values[best]) / (values[worst] - values[best]) || 0;
  });
  const sum = (row) => shares.reduce((total, share) => total + share(row), 0);
  const lowest = least(sum);
  if (sum(lowest) < Math.min(...ends.map(sum)) - SAG) return lowest;
  return least((row) => Math.max(...shares.map((share) => share(row))), sum);
}

/** Sort the designs again, after a limit has changed. */
export function applyLimits() {
  Object.assign(state, { inside: [], outside: [] });
  for (let row = 0; row < count; row++) state[meetsLimits(row) ? "inside" : "outside"].push(row);
  state.knee = state.outside.length ? kneeOf(state.inside) : knee;
  announce("limits");
}

export const chooseKnee = () => choose(state.knee ?? undefined);

export function choose(row, slot = state.slot) {
  if (row === undefined) return;
  state.chosen[slot] = row;
  state.slot = row === null ? 0 : slot;
  announce("choice");
}

/** Choose the best design in one objective within the limits. The others break ties. */
export function chooseBest({ values, sense }) {
  const merit = (row) => objectives.reduce((sum, each) => sum + each.height(each.values[row]), 0);
  const lead = (a, b) => sense * (values[a] - values[b]) || merit(a) - merit(b);
  if (state.inside.length) choose(state.inside.reduce((a, b) => (lead(b, a) > 0 ? b : a)));
}

/** Move the choice this many designs along a column, among those within the limits. */
export function step(by, { values } = state.axes[0]) {
  const from = state.chosen[state.slot] ?? state.chosen[0];
  const order = (a, b) => Math.sign(by) * (values[a] - values[b] || a - b);
  const ahead = state.inside.filter((row) => order(row, from) > 0).sort(order);
  if (ahead.length) choose(ahead[Math.min(Math.abs(by), ahead.length) - 1]);
  else if (!meetsLimits(from)) choose([...state.inside].sort(order).at(-1));
}
