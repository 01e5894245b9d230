// What outlasts a reload: the view, which is kept in the link, and the user's changes.

import { $, labelsHere, on, stage, state } from "./state.js";

const CONTROLS = ["gain", "clip", "colours", "along", "map-shows", "slice-time"];
export const link = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
export const numbers = (text) => text?.split(",").map(Number).filter(Number.isFinite);

/** A browser may deny a frame, such as a notebook's, its store. */
const store = (() => { try { return sessionStorage; } catch { return {}; } })();

/** Take the stage, the gather and the controls from the link, and the changes from this tab's store. */
export function restore() {
  const { stages, first } = state.overview, numberOf = (name) => stages.findIndex((one) => one.name === name);
  state.stage = numberOf(link.stage) < 0 ? first : numberOf(link.stage);
  state.wantedSide = link.show ?? "after";
  state.kind = ["stack", "near"].includes(link.kind) ? link.kind : null;
  const labels = ["shot", "receiver", "cdp", "inline", "crossline"].map((key) => [key, parseInt(link[key])]).filter(([, label]) => !isNaN(label));
  if (labels.length) state.origin = [state.stage, Object.fromEntries(labels)];
  for (const id of CONTROLS) if (id in link && [...($(id).options ?? [{ value: link[id] }])].some(({ value }) => value === link[id])) $(id).value = link[id];
  for (const id of ["flatten", "restack"]) $(id).checked = id in link;
  if ("overlays" in link) for (const box of $("overlays").querySelectorAll("input")) box.checked = link.overlays.split(",").includes(box.value);

  // The changes go by the names of their stages, since the workflow may have been edited meanwhile.
  const renamed = (changes, name) => Object.fromEntries(Object.entries(changes).map(([key, value]) => [name(key), value]).filter(([key]) => key !== -1));
  const { entries = {}, picks = {}, saved = {} } = JSON.parse(store[document.baseURI] ?? "{}");
  Object.assign(state, { entries: renamed(entries, numberOf), picks: renamed(picks, numberOf), saved });
  on("changes saved", () => {
    const [entries, picks] = [state.entries, state.picks].map((changes) => renamed(changes, (number) => stages[number].name));
    store[document.baseURI] = JSON.stringify({ entries, picks, saved: state.saved });
  });
}

/** Keep the link up to date. `zooms` gives what is in view in each zoomed plot, by its name in the link. */
export function keepInLink(zooms) {
  let timer;
  function write() {
    if (!state.grid) return;
    const parts = {
      stage: stage().name, ...labelsHere(), show: state.wantedSide, ...zooms(), kind: state.kind, layout: document.body.dataset.layout,
      ...Object.fromEntries(CONTROLS.filter((id) => $(id).offsetParent).map((id) => [id, $(id).value])),
      flatten: $("flatten").checked || null, restack: $("restack").checked || null,
      overlays: [...$("overlays").querySelectorAll(":checked")].map(({ value }) => value),
    };
    const text = new URLSearchParams(Object.entries(parts).filter(([, value]) => value != null));
    history.replaceState(null, "", `${location.href.split("#")[0]}#${String(text).replaceAll("%2C", ",")}`);
  }
  const soon = () => { clearTimeout(timer); timer = setTimeout(write, 50); };
  on("place shown display view", soon);
  addEventListener("change", soon);
  addEventListener("hashchange", () => location.reload());
}
