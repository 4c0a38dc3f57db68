// The buttons that run a recorded request again, and what came of it.

import * as api from "./api.js";
import { h } from "./dom.js";
import { capitalized, shellWord } from "./format.js";
import { badge, code, differenceView, notice, section } from "./parts.js";

/** @import { Content } from "./dom.js" */
/** @import { Failure, Replay, Status, Timeline } from "./types.js" */

/**
 * Returns the function that describes the section.
 *
 * @param {string} id
 * @param {() => void} redraw
 */
export function replaySection(id, redraw) {
  /** @type {Content} */
  let result = null;
  let isRunning = false;

  /** @param {number | undefined} version */
  async function run(version) {
    if (isRunning) {
      return;
    }
    isRunning = true;
    result = h("p.hint", {}, "Replaying…");
    redraw();
    try {
      result = resultView(await api.replay(id, version));
    } catch (error) {
      result = notice("bad", `The replay could not run: ${api.messageOf(error)}`);
    }
    isRunning = false;
    redraw();
  }

  /**
   * @param {string} label
   * @param {number} [version] by default, the one that it was recorded on
   */
  function button(label, version) {
    const attributes = {
      key: version ?? "recorded",
      type: "button",
      class: version === undefined && "primary",
      "data-action": "replay",
      "data-version": version,
      "aria-disabled": isRunning && "true",
      onclick: () => run(version),
    };
    return h("button", attributes, label);
  }

  /**
   * @param {Failure} failure
   * @param {Timeline} timeline
   * @param {Status | null} status
   */
  return function view({ version: recorded }, { caveats }, status) {
    /** @type {(number: number | null | undefined, role: string) => Content} */
    const other = (number, role) =>
      number && number !== recorded ? button(`Replay on v${number}, ${role}`, number) : null;
    const command = `wrack replay ${shellWord(id)}`;
    return section(
      {
        id: "replay",
        title: "Replay",
        hint: "Runs the request again, with its calls answered from the recording.",
      },
      caveats.map((caveat) => notice("warning", capitalized(caveat))),
      h(
        "div.card.padded",
        {},
        h(
          "div.controls",
          {},
          button(recorded === null ? "Replay" : `Replay on v${recorded}`),
          other(status?.live, "live"),
          other(status?.candidate?.version, "the candidate"),
        ),
        h("div", { id: "replay-result", "aria-live": "polite" }, result),
        h("p.hint", {}, "In a terminal, the first replays it and the second saves it."),
        h("pre.command", {}, command),
        h("pre.command", {}, `${command} --save FILE`),
      ),
    );
  };
}

/** @param {Replay} replay */
function resultView(replay) {
  const { same, version, status, failure, difference, caveats, output } = replay;
  const ending = status === null ? "gave no answer" : `answered ${status}`;
  return h(
    "div.verdict",
    { "data-same": String(same) },
    h(
      "p",
      {},
      same ? badge("plain", "Same as recorded") : badge("candidate", "Different"),
      h("strong", {}, ` Version ${version} ${ending}.`),
    ),
    failure && notice("bad", failure),
    replay.missing_call &&
      notice("warning", "It made a call that has no recorded answer: ", code(replay.missing_call)),
    difference && differenceView(difference, "Recorded", "Replayed"),
    output.length > 0 && [h("h3", {}, "It printed"), h("pre.excerpt", {}, output.join("\n"))],
    caveats.map((caveat) => h("p.hint", {}, capitalized(caveat))),
  );
}
