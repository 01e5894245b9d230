// The map of a 3-D survey's sources and cables, with a measure of each shot.

import { updater } from "./ask.js";
import colours from "./colours.js";
import { link } from "./link.js";
import { Plot } from "./plot.js";
import { $, capitalised, element, goTo, on, pictureQuestion, state, warnedRuns } from "./state.js";

export function setUpShots() {
  const plot = new Plot("shots");
  let answer = {}, shows = link.shots ?? null, fitted = null;
  const format = (value) => String(Number(value.toPrecision(3)));

  const update = updater("shots", (repeats) => state.grid?.has_shot_map && plot.visible && {
    ...pictureQuestion(null, repeats), shows, shot: state.place[0],
  }, (fresh, sent) => {
    if (sent.stage === state.stage && state.grid) draw(fresh);
  });

  function draw(fresh) {
    answer = { shots: [], x: [], y: [], values: [], cables: [], own_cables: [], offered: [], source: [], ...fresh };
    const { shots, x, y, values } = answer, known = values.filter((value) => value !== null);
    const low = Math.min(...known, answer.shows === "line" ? Infinity : 0), high = Math.max(...known);
    const colour = (value) => (value === null ? "#aab2bd" : colours.measure[Math.round((254 * (value - low)) / (high - low || 1))]);
    const runs = state.grid ? warnedRuns() : [], isWarned = (shot) => runs.some(([[from], [to]]) => from <= shot && shot <= to);
    plot.fill("sources", { x, y, colour: values.map(colour), edge: shots.map((shot) => (isWarned(shot) ? "#e5322d" : "transparent")) });
    for (const name of ["cables", "own_cables"]) plot.fill(name, { xs: answer[name].map((c) => c[0]), ys: answer[name].map((c) => c[1]) });
    plot.fill("cursor", { x: answer.source.slice(0, 1), y: answer.source.slice(1) });
    plot.say(answer.error ?? answer.pending ?? (answer.progress === 1 && !shots.length ? "These shots have no positions." : ""), answer.progress);
    plot.scale(known.length ? [low, high].map(format) : null);
    if (document.activeElement !== $("shots-shows")) {
      $("shots-shows").replaceChildren(...answer.offered.map((value) => element("option", value === "line" ? "Sail line" : capitalised(value), { value, selected: value === answer.shows })));
    }
    $("worst-shot").disabled = answer.shows === "line" || !known.length;
    if (shots.length && (!fitted || (!fitted.whole && !plot.zoomed("x")))) fit();
  }

  /** Show all that is drawn, at one scale in both directions. */
  function fit() {
    const ends = [answer.x, answer.y].map((sources, n) => [...sources, ...answer.cables.flatMap((cable) => cable[n])]).map((all) => [Math.min(...all), Math.max(...all)]);
    const sizes = [plot.columns, plot.rows], scale = 0.55 * Math.max(...ends.map(([low, high], n) => (high - low || 1) / sizes[n]));
    ends.forEach(([low, high], n) => plot.extend("xy"[n], (low + high) / 2 - scale * sizes[n], (low + high) / 2 + scale * sizes[n]));
    for (const [axis, name] of [[plot.model.below[0], "Easting"], [plot.model.left[0], "Northing"]]) axis.axis_label = state.grid.unit ? `${name} (${state.grid.unit})` : name;
    fitted = { whole: answer.progress === 1 };
  }

  function closest({ x, y }) {
    const away = (n) => Math.hypot(answer.x[n] - x, answer.y[n] - y);
    return (answer.shots ?? []).reduce((best, _, n) => (best < 0 || away(n) < away(best) ? n : best), -1);
  }

  let visited = null;
  $("worst-shot").onclick = () => {
    const ranked = [...answer.shots.keys()].filter((n) => answer.values[n] !== null).sort((a, b) => answer.values[b] - answer.values[a]).map((n) => answer.shots[n]);
    visited = ranked[visited === state.place[0] ? (ranked.indexOf(visited) + 1) % ranked.length : 0];
    goTo([visited]);
  };
  $("shots-shows").onchange = () => { [shows, visited] = [$("shots-shows").value, null]; update(); };
  $("overlays").addEventListener("change", () => draw(answer));
  plot.onClick((at) => closest(at) >= 0 && goTo([answer.shots[closest(at)]]));
  plot.onHover((at) => {
    const n = closest(at), value = answer.values?.[n];
    return n < 0 ? [] : [`Shot ${state.grid.labels[0][answer.shots[n]]}`, value !== null && `${capitalised(answer.shows)} ${format(value)}`];
  });
  plot.panWithShift();
  new ResizeObserver(() => fitted && plot.visible && answer.shots.length && fit()).observe(plot.box);
  on("stage", () => draw({}));
  on("grid", () => ($("shots").hidden = !state.grid.has_shot_map));
  on("place display restack", update);
  on("zoom-out", () => plot.zoomOut());
  return { plot, shows: () => shows };
}
