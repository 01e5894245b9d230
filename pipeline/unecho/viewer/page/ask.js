// Questions to the server.

import { $, state } from "./state.js";

export async function ask(topic, question) {
  try {
    const response = await fetch(topic, { method: "POST", body: JSON.stringify(question) });
    return response.ok ? await response.json() : { error: await response.text() };
  } catch {
    $("error").textContent = "The viewer has stopped, or the tunnel to it has closed.";
    return { error: $("error").textContent };
  }
}

let busy = 0;
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/**
 * A function that brings one part of the page up to date.
 *
 * Only one question is out at a time. However often the function is called meanwhile, one more
 * follows, so a drag or a held key never builds a queue. An unfinished answer is asked for again.
 * `make` is given the number of such repeats, and returns the question or null. `show` is given
 * the answer, the question, and whether a newer question or a change by the user has outdated it.
 */
export function updater(topic, make, show) {
  let [wanted, running] = [false, false];
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    document.body.ariaBusy = ++busy > 0;
    try {
      await null; // Changes that are made together are asked about once.
      for (let repeats = 0, unfinished = false; wanted || unfinished; repeats++) {
        if (wanted) [wanted, repeats] = [false, 0];
        const question = make(repeats);
        if (!question) break;
        const start = performance.now(), { edits } = state, answer = await ask(topic, question);
        if (!answer.gave_way) show(answer, question, wanted || edits !== state.edits);
        unfinished = Boolean(answer.pending || answer.gave_way) || answer.progress < 1;
        if (unfinished && !wanted) await pause(Math.max(20, start + 300 - performance.now()));
      }
    } finally {
      running = false;
      document.body.ariaBusy = --busy > 0;
    }
  };
}
