// The chosen design's values, or two designs side by side.

import { byId, element, SLOTS } from "./dom.js";
import { NOISE, numeral, objectives, outputs, uncertified, variables } from "./front.js";
import { announce, choose, chooseKnee, meetsLimits, state, step, watch } from "./state.js";

// With more variables than the first there is a search box, and no more than the second are listed.
const [FEW_VARIABLES, MOST_ROWS] = [15, 300];

/** Where the design lies between the least and the greatest of all designs. */
function gauge(column, value) {
  const dot = element("i", { style: `left: ${100 * column.share(value)}%` });
  const title = `All designs: ${column.text(column.low)} to ${column.text(column.high)}`;
  return element("td", { title }, element("div", { className: "gauge" }, dot));
}

function change(column, a, b) {
  if (column.words) return element("td", {}, a === b ? "same" : "differs");
  if (Number.isNaN(b - a)) return element("td", {});
  if (!column.span || Math.abs(b - a) <= NOISE * column.span) return element("td", {}, "same");
  const amount = (b > a ? "+" : "") + numeral(b - a, 3);
  if (!column.sense) return element("td", {}, amount);
  const verdict = column.sense * (b - a) > 0 ? "better" : "worse";
  // A percentage means something only for a quantity that keeps its sign.
  const percent = (100 * Math.abs(b - a)) / Math.abs(a);
  const share = a * b > 0 && percent >= 0.01 && percent < 1000 ? `${numeral(percent, 2)}% ` : "";
  return element("td", { className: verdict }, amount, element("small", {}, share + verdict));
}

function fillTable(table, title, listed, rows) {
  const single = rows.length === 1;
  const heads = single ? [title, "A", "Range"] : [title, "A", "B", "B − A"];
  const line = (column) => {
    const values = rows.map((row) => column.values[row]);
    const cell = (title) => (column.words ? { className: "word", colSpan: 1 + single } : { title });
    return element(
      "tr",
      {},
      element("th", { scope: "row" }, column.name),
      ...values.map((value) => element("td", cell(value), column.text(value))),
      ...(single && column.words ? [] : [(single ? gauge : change)(column, ...values)]),
    );
  };
  const head = element("tr", {}, ...heads.map((text) => element("th", { scope: "col" }, text)));
  table.className = single ? "single" : "";
  table.replaceChildren(element("thead", {}, head), element("tbody", {}, ...listed.map(line)));
}

export const chosenRows = () => state.chosen.filter((row) => row !== null);

const isZero = ({ values, words, low, high }, row) =>
  !words && Math.abs(values[row]) <= NOISE * Math.max(-low, high);

function drawTables() {
  const rows = chosenRows();
  const wanted = byId("find").value.trim().toLowerCase();
  const zerosToo = !byId("nonzero").checked;
  const [zeros, rest] = [[], []];
  const listed = (columns) => {
    const found = [];
    for (const column of columns) {
      if (!column.name.toLowerCase().includes(wanted)) continue;
      const hidden = !zerosToo && rows.every((row) => isZero(column, row));
      (hidden ? zeros : found.length < MOST_ROWS ? found : rest).push(column);
    }
    return found;
  };
  fillTable(byId("objectives"), "Objective", objectives, rows);
  fillTable(byId("variables"), "Variable", listed(variables), rows);
  if (outputs.length) fillTable(byId("outputs"), "Output", listed(outputs), rows);
  const note = ({ length }, words) => (length ? `${length.toLocaleString("en")} ${words} ` : "");
  byId("more").textContent =
    note(rest, "more: search for them, or download the design.") +
    note(zeros, "at zero not shown.");
  byId("download-chosen").textContent = `Download ${rows.length > 1 ? "A and B" : "this design"}`;
  byId("uncompare").hidden = rows.length === 1 && state.slot === 0;

  const row = state.chosen[state.slot];
  const values = objectives.map(
    (column) => `${column.name} ${column.text(column.values[row] ?? 0)}`,
  );
  byId("spoken").textContent =
    row === null ? "" : `${SLOTS[state.slot].letter} is design ${row}: ${values.join("; ")}`;
}

function remark(row, active) {
  if (row === null) return active ? "Now click a dot" : "with another";
  if (!meetsLimits(row)) return "outside the limits";
  if (uncertified.has(row)) return "not confirmed optimal";
  return row === state.knee ? "best balance" : "within the limits";
}

function drawSlots() {
  state.chosen.forEach((row, slot) => {
    const button = byId(`slot-${slot}`);
    const [, name, small] = button.children;
    name.textContent = row === null ? "Compare" : `Design ${row}`;
    small.textContent = remark(row, slot === state.slot);
    button.ariaPressed = slot === state.slot;
    button.classList.toggle("empty", row === null);
    button.classList.toggle("outside", row !== null && !meetsLimits(row));
  });
}

export function startTable() {
  for (const slot of [0, 1]) {
    byId(`slot-${slot}`).onclick = () => {
      state.slot = slot;
      announce("choice");
    };
  }
  byId("previous").onclick = () => step(-1);
  byId("next").onclick = () => step(1);
  byId("knee").onclick = chooseKnee;
  byId("uncompare").onclick = () => {
    choose(null, 1);
    byId("slot-0").focus();
  };
  const many = variables.length + outputs.length > FEW_VARIABLES;
  const zeros = variables.filter((column) => isZero(column, state.knee));
  byId("finder").hidden = !many;
  byId("nonzero").checked = zeros.length > FEW_VARIABLES && 2 * zeros.length > variables.length;
  byId("finder").oninput = drawTables;
  watch(["choice", "view"], drawTables);
  watch(["choice", "limits"], drawSlots);
  watch(["limits"], () => {
    byId("knee").disabled = state.knee === null;
  });
}
