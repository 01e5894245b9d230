// The map of a 3-D survey: a measure of each bin, or a time slice. Inlines run across it.

import { updater } from "./ask.js";
import { link, numbers } from "./link.js";
import { Plot } from "./plot.js";
import { $, clamp, goTo, keyName, on, percent, pictureQuestion, shown, state, tell, titleOf, unchanged, warnedRuns } from "./state.js";

const FORMATS = {
  fold: String, removed_energy: percent, sea_floor: (s) => `${s.toFixed(2)} s`, velocity: Math.round,
};

export function setUpMap(section) {
  const plot = new Plot("map"), is3d = () => state.grid?.keys.length === 2;
  const shows = () => $("map-shows").value, hasTime = () => ["slice", "velocity"].includes(shows());
  let answer = {}, answered = "fold";

  const update = updater("map", (repeats) => is3d() && plot.visible && {
    ...pictureQuestion(null, repeats), shows: shows(), time: Number($("slice-time").value),
    spans: [..."yx"].map((axis) => plot.zoomed(axis) ?? plot.whole[axis]),
  }, (fresh, sent) => {
    if (sent.stage !== state.stage) return;
    [answer, answered] = [fresh, sent.shows];
    draw();
  });

  function draw() {
    const { pictures = {}, faults = {} } = answer, isSlice = answered === "slice";
    const picture = isSlice ? pictures[shown()] : pictures.measure;
    const fault = answer.error ?? answer.pending ?? Object.values(faults)[0];
    const waiting = answer.progress === 1 ? "This is not known at this stage." : "Working…";
    plot.draw(picture, isSlice ? $("colours").value : "measure", picture ? "" : fault ?? waiting, answer.progress);
    plot.title(titleOf(isSlice ? shown() : "after"), picture ? [...picture.caption, ...unchanged(), answer.remarks?.[0]] : []);
    plot.scale(picture && !isSlice ? [picture.low, picture.high].map(FORMATS[answered]) : null);
  }

  function drawPlaces() {
    if (!is3d()) return;
    const [y, x] = state.place, ends = plot.whole[state.along ? "x" : "y"];
    plot.fill("cursor", { x: [x], y: [y] });
    plot.fill("line", state.along ? { x: ends, y: [y, y] } : { x: [x, x], y: ends });
    const runs = warnedRuns();
    plot.fill("warnings", { y: runs.map(([from]) => from[0]), from: runs.map(([from]) => from[1] - 0.1), to: runs.map(([, to]) => to[1] + 0.1) });
  }

  function labelAxes() {
    if (!is3d()) return;
    [..."yx"].forEach((axis, n) => plot.label(axis, state.grid.labels[n], keyName(state.grid.keys[n])));
  }

  function sliceMoved() {
    $("slice-label").hidden = !hasTime();
    section.part("slice").setv({ location: Number($("slice-time").value), visible: is3d() && hasTime() });
    update();
  }

  function moveSlice(samples) {
    if (!is3d()) return;
    const [start, end, interval] = state.grid.time;
    const time = start + interval * (Math.round((Number($("slice-time").value) - start) / interval) + samples);
    $("slice-time").value = Number(clamp(time, start, end).toFixed(6));
    sliceMoved();
  }

  on("grid", () => {
    $("map").hidden = $("along").hidden = !is3d();
    if (!is3d()) return sliceMoved();
    [..."yx"].forEach((axis, n) => {
      const labels = state.grid.labels[n], linked = !plot.whole[axis] && numbers(link[`map-${axis}`]);
      plot.extend(axis, -0.5, labels.length - 0.5);
      if (linked) plot.zoomToLabels(axis, labels, linked);
    });
    $("slice-time").value ||= (2 * state.grid.time[0] + state.grid.time[1]) / 3;
    labelAxes();
    moveSlice(0);
  });
  on("place along", drawPlaces);
  on("stage", () => { answer = {}; draw(); });
  on("shown colours yaml", draw);
  on("display restack", update);
  on("changes", () => $("restack").checked && update());
  on("zoom-out", () => plot.zoomOut());
  $("overlays").addEventListener("change", drawPlaces);
  $("map-shows").onchange = sliceMoved;
  $("slice-time").onchange = () => moveSlice(0);
  $("along").onchange = () => { state.along = Number($("along").value); tell("along"); tell("place"); };
  plot.panWithShift();
  for (const axis of "xy") plot.onRange(axis, labelAxes);
  plot.onView("xy", () => { labelAxes(); update(); });
  plot.onClick(({ x, y }) => is3d() && goTo([y, x]));
  section.onClick(({ y }) => {
    if (is3d() && hasTime()) { $("slice-time").value = y; moveSlice(0); }
  });
  plot.onHover(({ x, y }) => [y, x].map((at, n) => `${keyName(state.grid.keys[n])} ${state.grid.labels[n][Math.round(at)] ?? ""}`));
  return { plot, moveSlice };
}
