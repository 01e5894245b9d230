// What the user has chosen. The parts of the page read it, and hear of changes by name.

export const state = {
  overview: null,
  stage: 0,
  grid: null,
  place: [],          // The gather's position along each dimension of the grid.
  along: 0,           // The dimension that the section follows.
  wantedSide: "after",
  entries: {},        // Changed parameters, as YAML text, by stage.
  picks: {},          // Changed velocity functions, by the stage that owns the velocities.
  saved: {},          // The picks as they were last saved, and the name of their file.
  edits: 0,           // Counts changes, so that an answer from before the last one is known.
  kind: null,         // "stack" or "near", once the user has chosen.
  origin: null,       // The stage and the labels of the gather that the user last chose.
  hasSection: false,
  about: {},          // What the step chose and warned of, for the present gather.
  functions: [],      // The places that have velocity picks.
  ownPicks: false,
};

export const $ = (id) => document.getElementById(id);
export const stage = () => state.overview.stages[state.stage];
export const views = () => stage().titles.map(([name]) => name);
export const compares = () => views().length > 1;
/** The picture on show. The user's choice outlasts a stage that has no such picture. */
export const shown = () => (views().includes(state.wantedSide) ? state.wantedSide : "after");
export const titleOf = (name) => Object.fromEntries(stage().titles)[name];
export const overlay = (name) => document.querySelector(`#overlays input[value=${name}]`);

/** An element whose text is never read as HTML. */
export function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

const events = new EventTarget();
export const tell = (name) => events.dispatchEvent(new Event(name));
export function on(names, listener) {
  for (const name of names.split(" ")) events.addEventListener(name, () => listener());
}
on("changes", () => state.edits++);

const CLIPS = [70, 80, 90, 95, 97, 98, 99, 99.5, 99.9, 100];
export const clip = () => CLIPS[$("clip").value];

/** The part of every question that says what to show. */
export function question(plot, changed = true) {
  const display = { gain: $("gain").value, clip: clip() };
  if (plot) Object.assign(display, { rows: plot.rows, times: plot.zoomed("y") });
  return { stage: state.stage, display, ...(changed ? { entries: state.entries, picks: state.picks } : {}) };
}

/** The same for a picture that is filled in over several answers. */
export const pictureQuestion = (plot, repeats) => ({
  ...question(plot, $("restack").checked), kind: state.kind, seconds: Math.min(0.25 * (repeats + 1), 1.5), repeat: repeats > 0,
});

/** What a section or a map must say of itself, where the gathers have changes and it has none. */
export const unchanged = () => ($("yaml").textContent && !$("restack").checked ? ["without your changes"] : []);

export const capitalised = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
export const keyName = (key) => (key === "cdp" ? "CDP" : capitalised(key));
export const percent = (share) => `${Number((100 * share).toPrecision(share < 1 ? 2 : 3))}%`;
/** Bokeh would typeset a label that held these characters as mathematics. */
export const axisLabel = (text) => text.replace(/[$\\]/g, "");
export const verticalLabel = () => axisLabel(`${keyName(state.grid.vertical.name)} (${state.grid.vertical.units})`);
export const vertical = (value) => `${value.toFixed(3)} ${state.grid?.vertical.units ?? ""}`;
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const labelled = (keys, labels) => Object.fromEntries(keys.map((key, n) => [key, labels[n]]));

/** The position of the label that is nearest to a value, among ascending labels. */
export function nearest(labels, value) {
  let [low, high] = [0, labels.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (labels[middle] <= value) low = middle; else high = middle;
  }
  return Math.abs(labels[high] - value) < Math.abs(labels[low] - value) ? high : low;
}

/** The place of a gather such as {cdp: 412}, or null if this stage's gathers have other keys. */
export function placeOf(labels = {}) {
  const { keys } = state.grid;
  return keys.every((key) => key in labels) ? keys.map((key, n) => nearest(state.grid.labels[n], labels[key])) : null;
}

export const labelsHere = () => labelled(state.grid.keys, state.place.map((at, n) => state.grid.labels[n][at]));

/** Each run of gathers that was warned of, as the places of its first and last in this grid. */
export function warnedRuns() {
  const { keys, labels } = state.grid, last = keys.length - 1;
  const findings = overlay("warnings").checked ? state.overview.findings.filter((one) => String(one.keys) === String(keys)) : [];
  return findings.flatMap(({ runs }) => runs).flatMap((run) => {
    const from = labels.map((held, n) => nearest(held, run[n])), to = from.with(last, nearest(labels[last], run.at(-1)));
    const label = labels[last][from[last]], isHeld = run[last] <= label && label <= run.at(-1) && (!last || labels[0][from[0]] === run[0]);
    return isHeld ? [[from, to]] : [];
  });
}

/** Show a gather. Unless the user chose it, it only stands in for `origin` at another stage. */
export function goTo(place, chosen = true) {
  state.place = place.map((at, n) => clamp(Math.round(at), 0, state.grid.labels[n].length - 1));
  if (chosen) state.origin = [state.stage, labelsHere()];
  tell("place");
}

const history = [];
export const canUndo = () => history.length > 0;

/** Keep the changes so far, for `undo` to come back to. */
export function remember() {
  history.push(structuredClone({ entries: state.entries, picks: state.picks }));
}

export function undo() {
  if (!canUndo()) return;
  Object.assign(state, history.pop());
  tell("changes");
}
