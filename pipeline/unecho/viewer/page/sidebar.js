// The step's parameters, the saving of picks, and the YAML of the changes.

import { ask, updater } from "./ask.js";
import { $, canUndo, element, goTo, on, question, remember, stage, state, tell, undo } from "./state.js";

const FIRST_PARAMETERS = ["cut_ms", "start_ms", "moveout_ms", "max_frequency", "solver", "protect_primaries"];
const items = (texts) => texts.map((text) => element("li", text));

export function setUpSidebar() {
  function buildForm() {
    const { form, step } = stage(), rank = ({ name }) => FIRST_PARAMETERS.indexOf(name);
    const isFirst = (field) => form.length <= 10 || field.given || rank(field) >= 0;
    const first = form.filter(isFirst).sort((a, b) => (rank(a) + 1 || 99) - (rank(b) + 1 || 99));
    $("parameters-box").hidden = !form.length;
    $("parameters-box").querySelector("summary").textContent = `Parameters of ${step}`;
    $("parameters").replaceChildren(...first.flatMap(fieldOf));
    $("more-parameters").replaceChildren(...form.filter((field) => !isFirst(field)).flatMap(fieldOf));
    $("more-box").hidden = first.length === form.length;
    $("cut-box").hidden = !stage().has_cut;
    $("cut-holds").value = form.some(({ name, given }) => name === "by_place" && given.includes("cut_ms")) ? "here" : "everywhere";
    state.about = {};
    fillForm();
  }

  function fieldOf({ name, given, help, choices }) {
    const id = `parameter-${name}`;
    const input = element(choices.length ? "select" : "input", "", { id, title: help, spellcheck: false });
    if (choices.length) input.append(...["", ...choices].map((choice) => element("option", choice, { value: choice })));
    input.onchange = () => {
      remember();
      const entries = (state.entries[state.stage] ??= {});
      if (input.value === given) delete entries[name]; else entries[name] = input.value;
      tell("changes");
    };
    return [element("label", name, { htmlFor: id, title: help }), input];
  }

  /** An empty field shows, in grey, the default or what the step chose. */
  function fillForm() {
    const entries = state.entries[state.stage] ?? {}, { chosen = {}, warnings: found = [] } = state.about ?? {};
    for (const { name, given, default: usual, choices } of stage().form) {
      const input = $(`parameter-${name}`), hint = chosen[name] ?? usual;
      if (input !== document.activeElement) input.value = entries[name] ?? given;
      input.classList.toggle("changed", name in entries);
      if (choices.length) input.options[0].textContent = hint && `(${hint})`; else input.placeholder = hint;
    }
    $("step-warnings").replaceChildren(...items(found));
  }

  const changedPicks = () => state.picks[stage().picks_owner] ?? [];
  const unsaved = () => Object.keys(state.picks).length > 0 && JSON.stringify(state.picks) !== state.saved.picks;

  function describePicks() {
    const count = changedPicks().length, functions = state.functions?.length ?? 0;
    const here = state.ownPicks ? "This gather has its own picks." : functions ? "These picks are interpolated; moving one makes a function here." : "Click on the semblance to pick.";
    $("picks-state").textContent = `${here}${count ? ` You have changed ${count} function${count > 1 ? "s" : ""}.` : ""}`;
    $("previous-function").disabled = $("next-function").disabled = !functions;
    $("save").disabled = !count;
    $("undo").disabled = !canUndo();
    if (unsaved()) $("saved").textContent = "";
  }

  function stepToFunction(sign) {
    const order = (place) => sign * place.reduce((sum, at, n) => sum * state.grid.labels[n].length + at, 0);
    const ahead = state.functions.filter((place) => order(place) > order(state.place));
    if (ahead.length) goTo(ahead.reduce((best, place) => (order(place) < order(best) ? place : best)));
  }

  async function save(replace) {
    const name = $("picks-name").value.trim(), picks = JSON.stringify(state.picks);
    const answer = await ask("save", { ...question(), name, replace });
    $("saved").textContent = answer.error ?? (answer.saved ? `Saved as ${answer.saved}` : "");
    if (answer.saved) {
      state.saved = { name, picks };
      tell("saved");
    } else if (answer.exists) {
      $("replace").querySelector("p").textContent = `${answer.exists} exists already. Replace it with these picks?`;
      $("replace").showModal();
    }
  }

  const updateYaml = updater("yaml", () => ({ ...question(), saved_as: unsaved() ? null : state.saved.name }), (answer) => {
    if (answer.yaml !== undefined) $("yaml").textContent = answer.yaml;
    tell("yaml");
  });

  $("previous-function").onclick = () => stepToFunction(-1);
  $("next-function").onclick = () => stepToFunction(1);
  $("save").onclick = () => save(false);
  $("replace").onclick = ({ target }) => {
    if (!target.value) return;
    $("replace").close();
    if (target.value === "replace") save(true);
  };
  $("copy").onclick = () => {
    getSelection().selectAllChildren($("yaml"));
    navigator.clipboard?.writeText($("yaml").textContent).catch(() => {});
  };
  $("undo").onclick = undo;
  $("reset").onclick = () => { remember(); Object.assign(state, { entries: {}, picks: {} }); tell("changes"); };
  $("restack").onchange = () => tell("restack");
  addEventListener("beforeunload", (event) => unsaved() && navigator.userActivation?.hasBeenActive !== false && event.preventDefault());
  on("stage", buildForm);
  on("gather changes", fillForm);
  on("stage functions changes", describePicks);
  on("changes saved", updateYaml);
}
