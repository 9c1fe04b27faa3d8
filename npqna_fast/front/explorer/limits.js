// Sliders and numbers for the limits on each objective and on any variable, over its histogram.

import { byId, element, fillMenu } from "./dom.js";
import { count, curves, objectives, offered } from "./front.js";
import { applyLimits, chooseBest, Limit, state, watch } from "./state.js";

const NOTCHES = 200;
const BINS = 28;
const WORDS = { least: "at least", most: "at most" };

// What redraws each limit that is shown.
const redraws = new Map();

function histogram({ members, scale }, rows) {
  const bins = new Array(BINS).fill(0);
  for (const { values } of members) {
    for (const row of rows) bins[Math.min(Math.floor(scale.share(values[row]) * BINS), BINS - 1)]++;
  }
  return bins;
}

function bars(limit) {
  const made = Array.from({ length: BINS }, () => element("i", {}));
  const everyRow = Array.from({ length: count }, (_, row) => row);
  let [totals, counted] = [[], null];
  const redraw = () => {
    if (counted !== limit.scale.log) totals = histogram(limit, everyRow);
    counted = limit.scale.log;
    const tallest = Math.max(...totals);
    histogram(limit, state.inside).forEach((kept, bin) => {
      made[bin].style.height = `${100 * (totals[bin] / tallest) ** 0.5}%`;
      made[bin].style.setProperty("--kept", `${(100 * kept) / (totals[bin] || 1)}%`);
    });
  };
  return { nodes: [element("div", { className: "histogram" }, ...made)], redraw };
}

/** One side of a limit, "least" or "most". `beside` goes next to its number. */
function side(limit, key, ...beside) {
  const { name, scale } = limit;
  const [ariaLabel, loose] = [`${name} ${WORDS[key]}`, key === "least" ? 0 : NOTCHES];
  const slider = element("input", { type: "range", max: NOTCHES, className: key, ariaLabel });
  const box = element("input", { type: "number", step: "any", placeholder: "no limit", ariaLabel });
  slider.disabled = !scale.span;
  const set = (value) => {
    limit[key] = value;
    applyLimits();
  };
  // None at the loose end, the best value at the other, and between them just the number shown.
  slider.oninput = () => {
    const notch = slider.valueAsNumber;
    const inner = Number(scale.at(notch / NOTCHES).toPrecision(scale.digits));
    const value = notch % NOTCHES ? inner : notch ? scale.high : scale.low;
    box.value = notch === loose ? "" : value;
    set(notch === loose ? null : value);
  };
  box.oninput = () => set(Number.isNaN(box.valueAsNumber) ? null : box.valueAsNumber);
  const redraw = () => {
    const value = limit[key];
    if (value === null && !box.validity.badInput) box.value = "";
    slider.value = value === null ? loose : NOTCHES * scale.share(value);
    slider.ariaValueText = value === null ? "no limit" : String(value);
    slider.style.setProperty("--at", `${(100 * slider.value) / NOTCHES}%`);
  };
  const label = element("label", {}, WORDS[key], box);
  return { nodes: [slider, element("div", { className: "bar" }, label, ...beside)], redraw };
}

/** A box to tick for each word that some design has. */
function ticks(limit) {
  const { values, words } = limit.scale;
  const used = [...new Set(values)].filter(Number.isFinite).sort((a, b) => a - b);
  const boxes = used.map((index) => {
    const box = element("input", { type: "checkbox", checked: true });
    box.onchange = () => {
      limit.barred[box.checked ? "delete" : "add"](index);
      applyLimits();
    };
    return element("label", {}, box, words[index]);
  });
  return { nodes: [element("div", { className: "words" }, ...boxes)], redraw: () => {} };
}

function show(limit, aside, parts) {
  const head = element("div", { className: "bar" }, element("h3", {}, limit.name), aside);
  const card = element("div", { className: "limit" }, head, ...parts.flatMap(({ nodes }) => nodes));
  byId("limits").insertBefore(card, byId("add-limit"));
  state.limits.push(limit);
  redraws.set(limit, { card, parts });
  return card;
}

function addObjective(column) {
  const limit = new Limit(column.name, [column]);
  const best = element("button", { className: "quiet", ariaLabel: `Best ${column.name}` }, "Best");
  best.title = "Choose the design that is best in this, within the limits";
  best.onclick = () => chooseBest(column);
  const parts = [bars(limit), side(limit, column.sense > 0 ? "least" : "most", best)];
  show(limit, element("small", {}, column.hint), parts);
  watch(["limits"], () => {
    best.disabled = !state.inside.length;
  });
}

function remove(limit) {
  redraws.get(limit).card.remove();
  redraws.delete(limit);
  state.limits.splice(state.limits.indexOf(limit), 1);
}

/** Limit a variable or an output, or every entry of a curve. */
function addOther(subject) {
  let limit = state.limits.find((old) => old.subject === subject);
  if (!limit) {
    limit = Object.assign(new Limit(subject.name, subject.members ?? [subject]), { subject });
    const ariaLabel = `Remove the limit on ${limit.name}`;
    const close = element("button", { className: "quiet", ariaLabel }, "Remove");
    close.onclick = () => {
      remove(limit);
      applyLimits();
      byId("add-limit").focus();
    };
    const sides = () => [bars(limit), side(limit, "least"), side(limit, "most")];
    show(limit, close, subject.words ? [ticks(limit)] : sides());
    applyLimits();
  }
  redraws.get(limit).card.scrollIntoView({ block: "nearest" });
}

function reset() {
  for (const limit of [...state.limits]) {
    if (limit.subject) remove(limit);
    else limit.least = limit.most = null;
  }
  applyLimits();
}

export function startLimits() {
  objectives.forEach(addObjective);
  const groups = {
    "Every entry of": curves,
    Variables: offered.Variables,
    Outputs: offered.Outputs,
  };
  const menu = byId("add-limit");
  fillMenu(menu, groups, null, "Limit a variable…", (subject) => {
    if (subject) addOther(subject);
    menu.selectedIndex = 0;
  });
  byId("reset").onclick = reset;
  watch(["limits", "view"], () => {
    for (const { parts } of redraws.values()) for (const { redraw } of parts) redraw();
  });
  watch(["limits"], () => {
    const kept = state.inside.length;
    const all = ` of ${count.toLocaleString("en")} design${count === 1 ? "" : "s"}`;
    const advice = kept ? "" : ". Loosen a limit.";
    byId("count").replaceChildren(element("b", {}, kept.toLocaleString("en")), all, advice);
    byId("count").className = kept ? "" : "none";
    byId("reset").disabled = !state.limits.some((limit) => limit.subject || limit.binds);
  });
}
