// The page of one failed request: what went wrong, the calls that led to it, and its replay.

import * as api from "./api.js";
import { h } from "./dom.js";
import { culprit } from "./errors.js";
import { count } from "./format.js";
import { deployedName } from "./links.js";
import { backLink, badge, code, dotted, empty, pageHeading, section, timeAgo } from "./parts.js";
import { replaySection } from "./replay.js";
import { exchangeSection, timelineSection } from "./timeline.js";

/** @import { Content } from "./dom.js" */
/** @import { Context, Failure, Page, Status, Timeline } from "./types.js" */

const MAX_TITLE_LENGTH = 160;

/**
 * @param {string} id
 * @param {Context} context
 * @returns {Page}
 */
export function failurePage(id, { isReadOnly, redraw }) {
  /** @type {Failure} */
  let failure;
  /** @type {Timeline | null} */
  let timeline = null;
  let timelineProblem = "";
  /** @type {Status | null} */
  let status = null;
  const replayView = replaySection(id, redraw);

  async function load() {
    // Newer failures may push this one off the host's list while someone is reading it.
    failure = await api.failure(id).catch((error) => {
      if (failure && api.statusOf(error) === 404) {
        return failure;
      }
      throw error;
    });
    if (isReadOnly || !failure.recorded) {
      return;
    }
    try {
      timeline ??= await api.timeline(id);
    } catch (error) {
      timelineProblem = api.messageOf(error);
    }
    if (failure.handler) {
      status = await api.status(deployedName(failure.handler)).catch(() => status);
    }
  }

  function recordingView() {
    if (timeline) {
      const replay = replayView(failure, timeline, status);
      return [timelineSection(timeline), replay, exchangeSection(timeline)];
    }
    const explanation = failure.recorded
      ? empty("The recording cannot be read", timelineProblem)
      : empty(
          "This request was not recorded",
          ["Put ", code('record = "errors"'), " in the handler's table, "],
          "and its next failure will have a timeline of its calls, which you can replay.",
        );
    return section({ id: "no-timeline", title: "Timeline" }, explanation);
  }

  function view() {
    const { message, method, path, backtrace } = failure;
    const title = message.split("\n")[0].slice(0, MAX_TITLE_LENGTH);
    const request = [badge("bad", failure.status), " ", h("span.mono", {}, `${method} ${path}`)];
    return h(
      "div",
      { id: "failure" },
      backLink("#/errors", "Failures"),
      pageHeading(title || "Failure", request),
      title !== message && h("pre.card.padded.full-message", {}, message),
      factsView(failure),
      backtrace.length > 0 &&
        section(
          { id: "backtrace", title: "Backtrace" },
          h("ol.card.backtrace", {}, backtrace.map(frameView)),
        ),
      !isReadOnly && recordingView(),
    );
  }

  return { title: "Failure", load, view };
}

/** @param {Failure} failure */
function factsView(failure) {
  /** @type {(label: string, value: Content) => Content} */
  const fact = (label, value) => value && h("div", {}, h("dt", {}, label), h("dd", {}, value));
  const times = failure.count === 1 ? "once" : `${count(failure.count)} times`;
  return h(
    "dl.card.padded.facts",
    {},
    fact("Handler", culprit(failure)),
    fact("Location", failure.location && h("span.mono", {}, failure.location)),
    fact("Time", dotted(timeAgo(failure.time), new Date(failure.time).toLocaleString())),
    fact("This cause", [`Seen ${times}, first `, timeAgo(failure.first_seen)]),
    fact("Request id", h("span.mono", {}, failure.request_id)),
    fact("Host", failure.host),
  );
}

/** @param {string} frame as `function at file:line` */
function frameView(frame) {
  const split = frame.lastIndexOf(" at ");
  const name = split < 0 ? frame : frame.slice(0, split);
  return h("li", {}, name, h("span.hint", {}, frame.slice(name.length)));
}
