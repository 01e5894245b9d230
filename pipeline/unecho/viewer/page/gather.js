// The gather before, after and removed; its Radon panel with the cut; its semblance with the picks.

import { updater } from "./ask.js";
import { Curve } from "./curve.js";
import { link, numbers } from "./link.js";
import { Plot } from "./plot.js";
import { $, axisLabel, compares, element, goTo, keyName, labelled, labelsHere, nearest, on, percent, placeOf, question, remember, shown, stage, state, tell, titleOf, vertical, verticalLabel } from "./state.js";

const SIDES = ["before", "after", "removed"];

export function setUpGather() {
  const plots = Object.fromEntries([...SIDES, "panel", "semblance"].map((name) => [name, new Plot(name)]));
  const { panel, semblance } = plots;
  let gather = {}, spectra = {}, trial = null, asked = null, cable = parseInt(link.cable) || null;
  // The first gather waits for the first section, because its steps may be slow to prepare.
  const about = () => state.grid && state.hasSection && semblance.visible && { ...question(semblance), place: state.place };
  const spectrumSide = () => (shown() === "before" ? "before" : "after");
  const traces = () => ({ ...question(semblance), place: state.place, flatten: $("flatten").checked, cable });

  const updateGather = updater("gather", () => about() && { ...traces(), trial }, (fresh, sent, outdated) => {
    if (!state.grid || sent.stage !== state.stage) return;
    asked = sent;
    $("lower").classList.toggle("behind", String(sent.place) !== String(state.place));
    $("error").textContent = fresh.error ?? "";
    if (sent.trial) gather = { ...gather, pictures: fresh.pictures ?? gather.pictures };
    else gather = fresh;
    drawGather(outdated);
    if (sent.trial || outdated || fresh.pending) return;
    state.about = fresh;
    tell("gather");
    if (!cut.held) updateSpectra();
  });

  const updateSpectra = updater("semblance", () => about() && { ...about(), side: spectrumSide() }, (fresh, sent, outdated) => {
    if (!state.grid || sent.stage !== state.stage || String(sent.place) !== String(state.place)) return;
    spectra = fresh;
    drawSpectra(outdated);
    state.functions = (fresh.locations ?? []).map((at) => placeOf(labelled(fresh.keys, at))).filter(Boolean);
    state.ownPicks = fresh.own;
    tell("functions");
  });

  function drawGather(outdated = false) {
    const { pictures = {}, faults = {} } = gather, fault = gather.error ? "Not done: see the message on the right." : gather.pending;
    for (const name of SIDES) {
      const plot = plots[name], picture = pictures[name];
      plot.draw(picture, $("colours").value, picture ? "" : faults[name] ?? fault ?? "");
      if (picture) plot.extend("x", ...picture.x);
      labelTraces(plot, picture ?? { offsets: [], cables: [] });
      const share = name === "removed" && gather.removed_share != null && `${percent(gather.removed_share)} of the energy`;
      plot.title(titleOf(name) || "Gather", picture ? [share, ...picture.caption] : []);
    }
    $("gather-facts").textContent = gather.fold == null ? "" : `Fold ${gather.fold}.`;
    const cables = gather.cables ?? [];
    $("cable").hidden = cables.length < 2;
    if (document.activeElement !== $("cable")) {
      $("cable").replaceChildren(element("option", "All cables", { value: "" }), ...cables.map((n) => element("option", `Cable ${n}`, { value: n, selected: n === cable })));
    }
    if (!stage().has_cut) return;
    // A cut that was refused stays on its panel, so that it can be dragged back.
    if (gather.panel || !cut.points || !state.entries[state.stage]) drawPanel(gather.panel, faults.panel ?? fault, outdated);
  }

  /** Several cables stand side by side, each in order of offset. */
  function labelTraces(plot, { offsets, cables }) {
    const starts = [...cables.keys()].filter((n) => cables[n] !== cables[n - 1]), unit = state.grid?.unit ? ` (${state.grid.unit})` : "";
    plot.fill("cables", { x: starts.slice(1).map((n) => n - 0.5) });
    if (starts.length < 2) return plot.label("x", offsets, `Offset${unit}${gather.cables?.length > 1 ? `, cable ${cables[0]}` : ""}`);
    plot.mark("x", new Map(starts.map((n, k) => [(n + (starts[k + 1] ?? cables.length) - 1) / 2, String(cables[n])])), "Cable, each by offset");
  }

  function drawPanel(picture, fault, outdated) {
    drawSpectrum(panel, picture, $("colours").value, fault);
    const side = stage().has_cut ? "before" : spectra.side;
    panel.title("Radon panel", picture ? [compares() && `of ${side}`, picture.cut ? "drag the cut" : picture.caption] : []);
    if (!outdated && !$("lower").matches(".behind")) cut.show(picture?.cut ?? null);
    const [bottom, top] = semblance.whole.y ?? [];
    const edges = (picture?.band ?? []).map((edge) => [[top, edge[0][1]], ...edge, [bottom, edge.at(-1)[1]]]);
    if (picture?.start != null) edges.push(picture.x.map((x) => [picture.start, x]));
    panel.fill("fixed", { xs: edges.map((edge) => edge.map((p) => p[1])), ys: edges.map((edge) => edge.map((p) => p[0])) });
  }

  function drawSpectra(outdated = false) {
    const fault = spectra.error ?? spectra.pending;
    drawSpectrum(semblance, spectra.semblance, "semblance", fault);
    semblance.title("Semblance", spectra.semblance && compares() ? [`of ${spectra.side}`] : []);
    if (!outdated && !$("lower").matches(".behind")) picks.show(spectra.picks ?? null, spectra.own);
    if (!stage().has_cut) drawPanel(spectra.panel, spectra.panel_fault ?? fault, outdated);
  }

  function drawSpectrum(plot, picture, palette, fault) {
    plot.draw(picture, palette, picture ? "" : fault ?? "");
    if (picture) plot.extend("x", ...picture.x);
    plot.model.below[0].setv({ axis_label: axisLabel(picture?.axis ?? " "), major_label_text_alpha: picture ? 1 : 0 });
  }

  /** Enter a dragged cut as the parameters that give it, for the whole survey or at this gather. */
  function setCut(points) {
    const entries = { ...state.entries[state.stage] }, here = labelsHere();
    const value = points.length === 1 ? points[0][1] : Object.fromEntries(points.map(([time, ms]) => [Math.round(1000 * time), ms]));
    const yaml = (data) => JSON.stringify(data).replaceAll('"', "").replace(/[:,]/g, "$& ");
    const { by_place: places, other_cuts: cuts } = panel.picture, keys = Object.keys(here);
    const others = places.map(({ cut_ms, ...place }) => place).filter((place) => place.start_ms != null || place.moveout_ms);
    if ($("cut-holds").value === "here") {
      // The neighbours are pinned to the cuts that they have, or this one would hold there too.
      const merged = new Map(), name = (place) => String(keys.map((key) => place[key]));
      for (const place of [...cuts, { ...here, cut_ms: value }, ...others]) merged.set(name(place), { ...merged.get(name(place)), ...place });
      entries.by_place = yaml([...merged.values()].sort((a, b) => keys.reduce((order, key) => order || a[key] - b[key], 0)));
    } else {
      entries.cut_ms = yaml(value);
      if (entries.by_place || places.some((place) => "cut_ms" in place)) entries.by_place = others.length ? yaml(others) : "";
    }
    // Giving a cut would otherwise switch this off, and the drag would change two things at once.
    const isOpen = !stage().form.find(({ name }) => name === "protect_primaries").given;
    if (isOpen && state.about.chosen?.protect_primaries === "true") entries.protect_primaries ??= "true";
    state.entries[state.stage] = entries;
    tell("changes");
  }

  const cut = new Curve(panel, { started: remember, moved: setCut, ended: setCut, slides: true, least: 1, colour: "#e5322d" });
  const picks = new Curve(semblance, {
    colour: "#111827",
    started() { remember(); $("flatten").checked = true; },
    moved(points) { trial = { location: spectra.location, picks: points }; updateGather(); },
    ended(points) {
      const { location } = spectra, owner = stage().picks_owner;
      const others = (state.picks[owner] ?? []).filter((one) => String(one.location) !== String(location));
      state.picks[owner] = [...others, { location, picks: points }];
      trial = null;
      tell("changes");
    },
  });

  function fitGrid() {
    const [start, end, interval] = state.grid.time, times = semblance.whole.y ? semblance.zoomed("y") : numbers(link["gather-times"]);
    semblance.extend("y", end + interval / 2, start - interval / 2);
    semblance.zoom("y", times);
    $("before").hidden = $("removed").hidden = !compares();
    $("lower").style.setProperty("--panes", compares() ? 5 : 3);
    // Only the first gather on the page has a time axis.
    const first = compares() ? "before" : "after", withAxis = plots.before.model;
    for (const name of ["before", "after"]) $(name).classList.toggle("first", name === first);
    plots.after.model.min_border_left = compares() ? withAxis.min_border_right : withAxis.min_border_left;
    plots.after.model.left[0].setv({ major_label_text_font_size: compares() ? "0px" : "11px", axis_label: compares() ? null : verticalLabel() });
    withAxis.left[0].axis_label = verticalLabel();
    $("place").replaceChildren(...state.grid.keys.map((key, n) => {
      const input = element("input", "", { type: "number" }), label = element("label", keyName(key));
      input.onchange = () => goTo(state.place.with(n, nearest(state.grid.labels[n], Number(input.value))));
      label.append(input);
      return label;
    }));
  }

  on("stage", () => { // Another stage's pictures must not stand under this one's name.
    gather = spectra = { pending: "Working…" };
    for (const curve of [cut, picks]) curve.show(null);
    drawGather();
    drawSpectra();
  });
  on("grid", fitGrid);
  on("place", () => {
    $("place").querySelectorAll("input").forEach((input, n) => (input.value = state.grid.labels[n][state.place[n]]));
    $("lower").classList.add("behind");
    for (const curve of [cut, picks]) curve.show(null);
    updateGather();
  });
  on("changes display section traces", updateGather);
  on("colours", () => { if (state.grid) { drawGather(); drawSpectra(); } });
  on("shown", () => {
    for (const name of SIDES) $(name).classList.toggle("shown", name === shown() && compares());
    if (spectra.side && spectra.side !== spectrumSide()) updateSpectra();
  });
  on("zoom-out", () => semblance.zoomOut());
  $("flatten").onchange = () => tell("traces");
  $("cable").onchange = () => { cable = Number($("cable").value) || null; tell("traces"); };
  semblance.onView("y", () => {
    if (String([semblance.rows, semblance.zoomed("y")]) !== String([asked?.display.rows, asked?.display.times])) updateGather();
  });
  for (const name of SIDES) {
    plots[name].onHover(({ x, y }) => {
      const [offset, on] = ["offsets", "cables"].map((column) => plots[name].picture?.[column][Math.round(x)]);
      return [on != null && gather.cables.length > 1 && `Cable ${on}`, offset != null && `Offset ${offset}`, vertical(y)];
    });
  }
  for (const plot of [panel, semblance]) {
    plot.onHover(({ x, y }) => [plot.picture && `${plot.picture.axis} ${Number(x.toPrecision(4))}`, vertical(y)]);
  }
  return { all: plots, plots: SIDES.map((name) => plots[name]), question: traces, cable: () => cable };
}
