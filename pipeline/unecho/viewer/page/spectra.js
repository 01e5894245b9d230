// Amplitude spectra and autocorrelations for a box that is drawn on the section or on a gather.

import { updater } from "./ask.js";
import { Plot } from "./plot.js";
import { $, element, on, state, titleOf, unchanged, views } from "./state.js";

const COLOURS = ["#1f2733", "#1d5fbf", "#d92d20", "#12805c", "#b45309", "#7c3aed", "#0093ab"];

/** `section` and `gather` each have their `plots`, and give the `question` about their traces. */
export function setUpSpectra(section, gather) {
  const plots = { spectrum: new Plot("spectrum"), autocorrelation: new Plot("autocorrelation") };
  let box = null;

  const updates = Object.entries({ section, gather }).map(([topic, part]) => updater(topic, (repeats) => {
    const asked = box?.part === part && state.grid && part.question(repeats);
    return asked && { ...asked, span: box.x, box: box.y, ...(part === section && { columns: 256, velocities: false, sea_floor: false }) };
  }, (answer, sent, outdated) => !outdated && box?.part === part && sent.stage === state.stage && draw(answer)));
  const update = () => updates.forEach((one) => one());

  function draw({ curves = {}, faults = {}, error, pending, progress }) {
    const names = views().filter((name) => name in curves), colour = (name) => COLOURS[views().indexOf(name) % COLOURS.length];
    const fault = error ?? pending ?? Object.values(faults)[0] ?? (progress < 1 ? "Working…" : "The box holds no signal.");
    for (const [kind, plot] of Object.entries(plots)) {
      // The autocorrelation of what was removed says nothing of what is left.
      const drawn = names.filter((name) => kind === "spectrum" || !name.startsWith("removed")), lines = drawn.map((name) => curves[name][kind]);
      plot.fill("curves", { xs: lines.map((line) => line[0]), ys: lines.map((line) => line[1]), colour: drawn.map(colour) });
      plot.say(drawn.length ? "" : box ? fault : "Drag a box on the section or on a gather.", progress);
      if (!drawn.length) continue;
      plot.extend("x", 0, Math.max(...lines.map((line) => line[0].at(-1))));
      plot.extend("y", ...(kind === "spectrum" ? [-60, Math.max(...lines.flatMap((line) => line[1])) + 3] : [-1, 1.05]));
    }
    const { units } = state.grid?.vertical ?? { units: "s" };
    plots.spectrum.model.below[0].axis_label = units === "s" ? "Frequency (Hz)" : "Cycles a unit of depth";
    plots.autocorrelation.model.below[0].axis_label = units === "s" ? "Lag (s)" : "Lag";
    const where = names.length ? `${curves[names[0]].traces} traces of the ${box.part === section ? "section" : "gather"}, ${box.y.map((t) => t.toFixed(2)).join(" to ")} ${units}, with no display gain:` : "";
    $("legend").replaceChildren(element("span", where), ...names.map((name) => {
      const words = [titleOf(name), ...curves[name].caption, ...(box.part === section ? unchanged() : [])].filter(Boolean);
      return element("b", `— ${words.join(", ")}`, { style: `color: ${colour(name)}` });
    }));
  }

  function setBox(fresh) {
    box = fresh;
    for (const part of [section, gather]) {
      const edges = box?.part === part ? [...box.x, ...box.y] : [];
      for (const plot of part.plots) plot.fill("box", Object.fromEntries(["left", "right", "top", "bottom"].map((edge, n) => [edge, edges.slice(n, n + 1)])));
    }
  }

  for (const part of [section, gather]) {
    for (const plot of part.plots) {
      plot.onDrag((event) => !$("spectra").hidden && !event.shiftKey, (from, to, ended) => {
        const [x, y] = ["x", "y"].map((axis) => [from[axis], to[axis]].sort((a, b) => a - b));
        setBox({ part, x, y });
        if (ended) update();
      });
    }
  }

  function toggle() {
    $("spectra-open").ariaPressed = $("spectra").hidden;
    $("spectra").hidden = !$("spectra").hidden;
    setBox(null);
    draw({});
  }

  let axis = null;
  $("spectra-open").onclick = toggle;
  on("stage", () => draw({ pending: "Working…" }));
  on("place", () => {
    // A box goes by positions, which mean other gathers in another grid or along another line.
    const now = String([state.grid.keys, state.along, state.grid.labels.map((labels) => [labels[0], labels.length])]);
    if (now !== axis) { setBox(null); draw({}); }
    axis = now;
  });
  on("place changes restack traces", update);
  return { plots, toggle };
}
