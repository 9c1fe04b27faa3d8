// Starts the views, and adds the keys and the downloads.

import { startCurve } from "./curve.js";
import { byId, element } from "./dom.js";
import { csv } from "./front.js";
import { startLimits } from "./limits.js";
import { startParallel } from "./parallel.js";
import { startScatter } from "./scatter.js";
import { announce, applyLimits, choose, chooseKnee, state, step, watch } from "./state.js";
import { chosenRows, startTable } from "./table.js";

function download(name, rows) {
  const href = URL.createObjectURL(new Blob([csv(rows)], { type: "text/csv;charset=utf-8" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

const tenth = () => Math.ceil(state.inside.length / 10);
const KEYS = {
  arrowright: () => step(1),
  arrowleft: () => step(-1),
  arrowup: () => step(1, state.axes[1]),
  arrowdown: () => step(-1, state.axes[1]),
  pageup: () => step(tenth()),
  pagedown: () => step(-tenth()),
  end: () => step(Infinity),
  home: () => step(-Infinity),
  k: chooseKnee,
  a: () => byId("slot-0").click(),
  b: () => byId("slot-1").click(),
  escape: () => choose(null, 1),
};

function onKey(event) {
  const action = KEYS[event.key.toLowerCase()];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
}

startLimits();
startTable();
startCurve();
startParallel();
startScatter();

byId("scatter").onkeydown = byId("parallel").onkeydown = onKey;
byId("download").onclick = () => download("designs.csv", state.inside);
byId("download-chosen").onclick = () => download("chosen.csv", chosenRows());
watch(["limits"], () => {
  const kept = state.inside.length;
  const designs = `${kept.toLocaleString("en")} design${kept === 1 ? "" : "s"}`;
  Object.assign(byId("download"), { textContent: `Download ${designs} (CSV)`, disabled: !kept });
});

new ResizeObserver(() => announce("size")).observe(byId("scatter"));
applyLimits();
for (const topic of ["choice", "view", "size"]) announce(topic);
