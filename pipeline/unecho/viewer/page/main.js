// Starts the page, and handles its header and its keys.

import { ask, updater } from "./ask.js";
import { setUpFindings } from "./findings.js";
import { setUpGather } from "./gather.js";
import { keepInLink, link, restore } from "./link.js";
import { setUpMap } from "./map.js";
import { plotsReady } from "./plot.js";
import { setUpSection } from "./section.js";
import { setUpShots } from "./shots.js";
import { setUpSidebar } from "./sidebar.js";
import { setUpSpectra } from "./spectra.js";
import { $, clamp, clip, compares, element, goTo, on, placeOf, question, shown, stage, state, tell, undo, views } from "./state.js";

const LAYOUTS = ["section", "both", "gather"], NEWS_MILLISECONDS = 2000;

// The server opens the data while Bokeh lays out the plots.
state.overview = await ask("overview", {});
if (state.overview.error) throw new Error(($("error").textContent = state.overview.error));
restore();
ask("grid", question(null, false));
await plotsReady();

const section = setUpSection(), map = setUpMap(section.plot), shots = setUpShots(), gather = setUpGather();
const spectra = setUpSpectra(section, gather), findings = setUpFindings();
setUpSidebar();
export const plots = { section: section.plot, map: map.plot, shots: shots.plot, ...gather.all, ...spectra.plots };

let isFirst = true;
const updateGrid = updater("grid", () => ({ ...question(section.plot, false), near: state.origin }), (grid, sent) => {
  if (sent.stage !== state.stage) return;
  if (!grid.keys) return section.preview(grid.preview, grid.error ?? grid.pending);
  if (isFirst) setLayout(LAYOUTS.includes(link.layout) ? link.layout : grid.layout);
  [state.grid, isFirst] = [grid, false];
  state.along = grid.keys.length > 1 ? Number($("along").value) : 0;
  tell("grid");
  goTo(placeOf(state.origin?.[1]) ?? placeOf(grid.near) ?? grid.middle, !state.origin);
});

/** Say so if a run, or anything else, has changed the files since the page was loaded. */
async function watchFiles() {
  const { opened, changed, error } = await ask("news", {});
  if (error) return;
  $("news").hidden = opened === state.overview.opened && !changed.length;
  $("news").firstChild.textContent = `This page is out of date: ${changed.join(", ") || "the files"} changed after it was loaded.`;
  setTimeout(watchFiles, NEWS_MILLISECONDS);
}

function press(group, value) {
  for (const button of $(group).children) button.ariaPressed = button.value === value;
}

function show(side) {
  state.wantedSide = side ?? state.wantedSide;
  press("shown", shown());
  tell("shown");
}

function setLayout(layout) {
  document.body.dataset.layout = layout;
  press("layout", layout);
  if (layout === "gather") state.hasSection = true;
  if (state.grid) tell("display");
}

function setStage(number) {
  [state.stage, state.grid] = [clamp(number, 0, state.overview.stages.length - 1), null];
  tell("stage");
}

function setClip(steps) {
  $("clip").stepUp(steps);
  $("clip-value").textContent = `${clip()}%`;
  tell("display");
}

function step(dimension, count) {
  if (state.grid && dimension < state.place.length) goTo(state.place.with(dimension, state.place[dimension] + count));
}

const following = (values, value) => values[(values.indexOf(value) + 1) % values.length];

const KEYS = {
  " ": (stride) => compares() && show(following(views().filter((name) => stride === 1 || !name.startsWith("removed")), shown())),
  ...Object.fromEntries([..."123456789"].map((digit) => [digit, () => compares() && show(views()[digit - 1])])),
  "[": () => setStage(state.stage - 1), "]": () => setStage(state.stage + 1),
  arrowleft: (stride) => step(state.along, -stride), arrowright: (stride) => step(state.along, stride),
  arrowdown: (stride) => step(1 - state.along, -stride), arrowup: (stride) => step(1 - state.along, stride),
  pageup: (stride) => map.moveSlice(-stride), pagedown: (stride) => map.moveSlice(stride),
  "+": () => setClip(-1), "=": () => setClip(-1), "-": () => setClip(1),
  0: () => tell("zoom-out"),
  v: () => setLayout(following(LAYOUTS, document.body.dataset.layout)),
  w: findings.next, s: spectra.toggle,
  "?": () => $("help").showModal(),
};

addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase(), typing = event.target.matches("input:not([type=checkbox], [type=range]), select");
  if (typing && (key === "enter" || key === "escape") && event.target.tagName === "INPUT") event.target.blur();
  if (typing || document.querySelector("dialog[open]")) return;
  if (event.ctrlKey || event.metaKey) {
    if (key === "z") undo();
  } else if (key in KEYS) {
    event.preventDefault();
    KEYS[key](event.shiftKey ? 10 : 1);
  }
}, true);

// A control that kept the focus would take Space and the arrows for itself.
addEventListener("change", ({ target }) => target.matches("select, [type=checkbox], [type=range]") && target.blur());
addEventListener("click", ({ target, detail }) => detail && target.closest("button, summary")?.blur());
document.querySelector("main").addEventListener("pointerdown", ({ target }) => target.closest(".plot") && document.activeElement.blur(), true);

on("stage", () => {
  $("stage").value = state.stage;
  $("shown").replaceChildren(...stage().titles.filter(compares).map(([value, title]) => element("button", title, { value })));
  show();
  updateGrid();
});

document.title = `${state.overview.title} - unecho`;
$("title").textContent = $("title").title = state.overview.title;
$("stage").append(...state.overview.stages.map(({ name }, value) => element("option", name, { value })));
$("stage").onchange = () => setStage(Number($("stage").value));
$("shown").onclick = ({ target }) => target.value && show(target.value);
$("layout").onclick = ({ target }) => target.value && setLayout(target.value);
$("gain").onchange = () => tell("display");
$("clip").oninput = () => setClip(0);
$("colours").onchange = () => tell("colours");
$("zoom-out").onclick = () => tell("zoom-out");
$("previous").onclick = () => step(state.along, -1);
$("next").onclick = () => step(state.along, 1);
$("news").lastChild.onclick = () => location.reload();
$("help-open").onclick = KEYS["?"];
$("help").querySelector("button").onclick = () => $("help").close();
setLayout("both");
setClip(0);
setStage(state.stage);
tell("saved");
watchFiles();
keepInLink(() => {
  const { labels } = state.grid, rounded = (plot) => plot.zoomed("y")?.map((time) => Number(time.toFixed(4)));
  const onMap = labels.length > 1 && { "map-y": map.plot.labelsInView("y", labels[0]), "map-x": map.plot.labelsInView("x", labels[1]) };
  return {
    span: section.plot.labelsInView("x", labels[state.along]), times: rounded(section.plot), "gather-times": rounded(plots.semblance),
    ...onMap, cable: gather.cable(), shots: shots.shows(),
  };
});
