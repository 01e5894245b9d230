// The run's warnings: their list, and the way from one warned gather to the next.

import { $, element, goTo, keyName, labelled, placeOf, state, tell } from "./state.js";

/** The worst gather of every stretch, and then all the other gathers in order. */
function* warnedGathers(findings) {
  for (const finding of findings) for (const { at } of finding.stretches) yield [finding, at];
  for (const finding of findings) {
    const first = new Set(finding.stretches.map(({ at }) => String(at)));
    for (const run of finding.runs) {
      for (let label = run.at(-2); label <= run.at(-1); label++) {
        const at = [...run.slice(0, -2), label];
        if (!first.has(String(at))) yield [finding, at];
      }
    }
  }
}

export function setUpFindings() {
  const { findings, warnings, remarks } = state.overview, count = findings.length + warnings.length;
  const total = findings.flatMap(({ runs }) => runs).reduce((sum, run) => sum + run.at(-1) - run.at(-2) + 1, 0);
  let tour = warnedGathers([]), visited = 0;

  function visit(finding, at, number = "") {
    const labels = labelled(finding.keys, at), name = finding.keys.map((key) => `${keyName(key)} ${labels[key]}`).join(", ");
    $("visited").textContent = `${number}${name}, ${finding.step}: ${finding.details[at] || finding.message}`;
    if (state.stage === finding.stage && state.grid) return goTo(placeOf(labels) ?? state.place);
    [state.stage, state.grid, state.origin] = [finding.stage, null, [finding.stage, labels]];
    tell("stage");
  }

  function next() {
    let { value } = tour.next();
    if (!value) [visited, value] = [0, (tour = warnedGathers(findings)).next().value];
    if (value) visit(...value, `${++visited} of ${total}. `);
  }

  $("findings-box").hidden = !count;
  $("findings-box").querySelector("summary").textContent = `${count} warning${count > 1 ? "s" : ""} from the run`;
  for (const [id, texts] of [["run-warnings", warnings], ["remarks", remarks]]) $(id).replaceChildren(...texts.map((text) => element("li", text)));
  for (const finding of findings) {
    const { step, message, places, stretches, details, unlisted } = finding, text = element("p", `${step}: ${message} `), list = element("div");
    text.append(element("b", places), unlisted ? `. The run did not record the places of ${unlisted} of them.` : "");
    for (const { name, at } of stretches) {
      list.appendChild(element("button", name, { onclick: () => visit(finding, at) })).append(element("small", ` ${details[at] ?? ""}`));
    }
    $("findings").append(text, list);
  }
  return { next };
}
