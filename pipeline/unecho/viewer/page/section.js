// The section, with its overlays and the strip of fold and removed energy above it.

import { updater } from "./ask.js";
import colours from "./colours.js";
import { link, numbers } from "./link.js";
import { Plot } from "./plot.js";
import { $, compares, goTo, keyName, nearest, on, overlay, percent, pictureQuestion, shown, state, tell, titleOf, unchanged, vertical, verticalLabel, warnedRuns } from "./state.js";

const MEASURES = { fold: String, removed_energy: percent, multiples_left: percent };

export function setUpSection() {
  const plot = new Plot("section"), strip = new Plot("strip");
  const line = () => (state.place.length > 1 ? state.place[1 - state.along] : 0);
  const onLine = (place) => place && (place.length === 1 || place[1 - state.along] === line());
  let answer = {}, asked = null, axis = null;
  const zooms = {}, followed = {}; // The labels in view and of the gather, under each key that the section has run along.

  const question = (repeats) => ({
    ...pictureQuestion(plot, repeats), along: state.along, line: line(), span: plot.zoomed("x"), columns: plot.columns,
    velocities: overlay("velocities").checked, sea_floor: overlay("sea_floor").checked,
  });
  const update = updater("section", (repeats) => state.grid && plot.visible && question(repeats), (fresh, sent) => {
    if (!state.grid || sent.stage !== state.stage || sent.along !== state.along) return;
    [answer, asked] = [fresh, sent];
    $("section").classList.toggle("behind", sent.line !== line());
    if (fresh.kind) $("kind").value = fresh.kind;
    $("status").textContent = fresh.pending ?? (fresh.remarks ?? []).join(" ");
    draw();
    drawOverlays();
    if (!state.hasSection && (fresh.error || fresh.progress === 1 || Object.keys(fresh.pictures ?? {}).length)) {
      state.hasSection = true;
      tell("section");
    }
  });

  function draw() {
    const { pictures = {}, faults = {} } = answer, name = shown(), picture = pictures[name], isDifference = name.startsWith("removed");
    const fault = answer.error ?? answer.pending ?? faults[name] ?? (isDifference ? Object.values(faults)[0] : null);
    const empty = isDifference ? "The two differ in their moveout or their times." : "There are no traces here.";
    plot.draw(picture, $("colours").value, picture ? "" : fault ?? (answer.progress === 1 ? empty : "Working…"), answer.progress);
    const across = picture && asked && state.place.length > 1 && `${state.grid.keys[1 - asked.along]} ${state.grid.labels[1 - asked.along][asked.line]}`;
    plot.title(titleOf(name) || "Section", picture ? [across, ...picture.caption, ...unchanged()] : []);
  }

  function drawOverlays() {
    const x = answer.positions ?? [];
    const known = (name) => x.map((at, n) => [at, answer[name]?.[n] ?? null]).filter(([, value]) => value !== null);
    const caption = (name, text) => (overlay(name).nextElementSibling.textContent = text);
    const none = (name) => (overlay(name).checked && answer.progress === 1 ? " not known" : "");
    for (const [name, format] of Object.entries(MEASURES)) {
      const points = overlay(name).checked ? known(name) : [];
      const top = points.reduce((most, [, value]) => Math.max(most, value), 0);
      strip.fill(name, { x: points.map((p) => p[0]), y: points.map((p) => p[1] / (top || 1)) });
      const of = name === "removed_energy" ? ` of the ${answer.removed_from}` : "";
      caption(name, points.length ? ` to ${format(top)}${of}` : none(name));
    }
    overlay("removed_energy").parentNode.hidden = !compares();
    overlay("multiples_left").parentNode.hidden = !known("multiples_left").length;
    const floor = overlay("sea_floor").checked ? known("sea_floor") : [];
    plot.fill("sea_floor", { x: floor.map((p) => p[0]), y: floor.map((p) => p[1]), twice: floor.map((p) => 2 * p[1]) });
    caption("sea_floor", floor.length ? "" : none("sea_floor"));
    drawVelocities(x, overlay("velocities").checked ? answer.contours ?? [] : []);
    caption("velocities", answer.contours?.length ? "" : none("velocities"));
    drawPlaces();
  }

  function drawVelocities(x, contours) {
    const lines = contours.map(({ velocity, times }, n) => ({
      points: x.map((at, cell) => [at, times[cell]]).filter(([, time]) => time !== null),
      text: String(velocity),
      colour: colours.measure[Math.round(254 - (170 * n) / Math.max(1, contours.length - 1))],
    })).filter(({ points }) => points.length);
    const anchor = ({ points }) => points[Math.floor(points.length / 20)];
    plot.fill("velocities", {
      xs: lines.map((l) => l.points.map((p) => p[0])), ys: lines.map((l) => l.points.map((p) => p[1])),
      x: lines.map((l) => anchor(l)[0]), y: lines.map((l) => anchor(l)[1]),
      text: lines.map((l) => l.text), colour: lines.map((l) => l.colour),
    });
  }

  function drawPlaces() {
    const { along } = state, other = 1 - along;
    const runs = state.grid ? warnedRuns().filter(([from, to]) => from.length === 1 || (from[other] <= line() && line() <= to[other])) : [];
    strip.fill("warnings", { from: runs.map(([from]) => from[along] - 0.3), to: runs.map(([, to]) => to[along] + 0.3) });
    strip.fill("picks", { x: state.grid && overlay("velocities").checked ? state.functions.filter(onLine).map((place) => place[along]) : [] });
  }

  /** Fit the axes to a stage. Each order of gathers has its own zoom, and all share that in time. */
  function fitGrid() {
    const [start, end, interval] = state.grid.time, key = state.grid.keys[state.along], labels = state.grid.labels[state.along];
    const times = axis ? plot.zoomed("y") : numbers(link.times);
    zooms[axis?.key ?? key] = axis ? plot.labelsInView("x", axis.labels) : numbers(link.span);
    axis = { key, labels };
    plot.extend("x", -0.5, labels.length - 0.5);
    plot.extend("y", end + interval / 2, start - interval / 2);
    plot.zoomToLabels("x", labels, zooms[key]);
    plot.zoom("y", times);
    plot.model.left[0].axis_label = verticalLabel();
    labelAxis();
  }

  function labelAxis() {
    if (!axis) return;
    const ends = plot.labelsInView("x", axis.labels), name = keyName(axis.key);
    plot.label("x", axis.labels, ends ? `${name} (zoomed in: the line runs from ${axis.labels[0]} to ${axis.labels.at(-1)})` : name);
  }

  /** Keep the gather in view, and read the line again if it is another one. */
  function follow() {
    const at = state.place[state.along], view = plot.zoomed("x");
    plot.part("cursor").setv({ location: at, visible: true });
    const hasMoved = (followed[axis.key] ?? axis.labels[at]) !== (followed[axis.key] = axis.labels[at]);
    if (view && hasMoved && (at < view[0] || at > view[1])) {
      const width = view[1] - view[0], start = Math.min(Math.max(at - width / 2, -0.5), plot.whole.x[1] - width);
      plot.range("x").setv({ start, end: start + width });
    }
    if (asked?.line === line()) return;
    $("section").classList.add("behind");
    update();
  }

  // Long labels of time widen the section's margin, and the strip must keep in step with it.
  plot.model.properties.inner_width.change.connect(() => (strip.model.min_border_left = Math.max(0, Math.round(plot.frame.left - plot.box.getBoundingClientRect().left))));
  plot.panWithShift();
  plot.onRange("x", labelAxis);
  plot.onView("xy", () => { labelAxis(); if (viewHasChanged()) update(); });
  function viewHasChanged() {
    const view = [plot.zoomed("x"), plot.zoomed("y"), plot.rows, plot.columns];
    return String(view) !== String([asked?.span, asked?.display.times, asked?.display.rows, asked?.columns]);
  }
  for (const one of [plot, strip]) one.onClick(({ x }) => state.grid && goTo(state.place.with(state.along, x)));
  plot.onHover(({ x, y }) => {
    const cell = answer.positions ? nearest(answer.positions, x) : -1, { keys, labels } = state.grid;
    const [fold, removed, left, floor] = [...Object.keys(MEASURES), "sea_floor"].map((name) => answer[name]?.[cell]);
    return [
      `${keyName(keys[state.along])} ${labels[state.along][Math.round(x)] ?? ""}`, vertical(y),
      fold != null && `fold ${fold}`, removed != null && `${percent(removed)} removed`,
      left != null && `${percent(left)} of the multiples left`, floor != null && `sea floor ${floor.toFixed(3)} s`,
    ];
  });

  $("kind").onchange = () => { state.kind = $("kind").value; update(); tell("traces"); };
  $("overlays").onchange = ({ target }) => (["velocities", "sea_floor"].includes(target.value) && target.checked ? update() : drawOverlays());
  on("stage along", () => { answer = {}; $("status").textContent = ""; draw(); drawOverlays(); });
  on("grid along", () => { fitGrid(); update(); });
  on("place", follow);
  on("functions", drawPlaces);
  on("shown colours yaml", draw);
  on("display restack", update);
  on("changes", () => $("restack").checked && update());
  on("zoom-out", () => plot.zoomOut());
  plot.part("slice").visible = plot.part("cursor").visible = false;

  /** Show some traces of a file whose headers are still being read. */
  function preview(picture, message) {
    if (picture) {
      plot.extend("x", ...picture.x);
      plot.extend("y", picture.y[1], picture.y[0]);
    }
    plot.draw(picture, $("colours").value, message);
  }
  return { plot, plots: [plot], question, preview };
}
