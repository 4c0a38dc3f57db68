// A recorded request: its calls as a waterfall, and what came in and went out.

import { h } from "./dom.js";
import { duration, plural } from "./format.js";
import { badge, section } from "./parts.js";

/** @import { Content } from "./dom.js" */
/** @import { Message, Step, Timeline } from "./types.js" */

/** As a percentage, so that the quickest call can still be seen. */
const MIN_BAR_WIDTH = 1;

/** @param {Timeline} timeline */
export function timelineSection({ steps, answer, duration_ms: totalMs }) {
  const ends = steps.map((step) => step.at_ms + (step.took_ms ?? 0));
  const scaleMs = ends.reduce((latest, end) => Math.max(latest, end), totalMs) || 1;
  /** @type {Step} */
  const ending = {
    at_ms: totalMs,
    took_ms: null,
    call: answer.failure ? "failure" : "answer",
    summary: answer.failure ?? `status ${answer.status}`,
    detail: "",
    outcome: "",
    failed: answer.failure !== null || Number(answer.status) >= 500,
    writes: false,
  };
  const ticks = [0, scaleMs / 2, scaleMs].map((ms) => h("span", {}, duration(ms)));
  return section(
    {
      id: "timeline",
      title: "Timeline",
      hint: `${plural(steps.filter((step) => step.call !== "output").length, "call")} in ${duration(totalMs)}`,
    },
    h(
      "div.card",
      {},
      h(
        "div.scale",
        { "aria-hidden": "true" },
        h("span", {}, "Call"),
        h("span", {}, "Details"),
        h("div.ticks", {}, ticks),
      ),
      h(
        "ol.rows",
        {},
        steps.map((step) => stepView("li.step", step, scaleMs)),
        stepView("li.ending", ending, scaleMs),
      ),
    ),
  );
}

/** @param {Timeline} timeline */
export function exchangeSection({ request, answer, variables }) {
  const hint = variables.length > 0 && `The handler had the variables ${variables.join(", ")}.`;
  return section(
    { id: "exchange", title: "Request and answer", hint },
    h(
      "div.comparison",
      {},
      messageView("Request", `${request.method} ${request.url}`, request),
      messageView("Answer", [answer.status, " ", answer.failure], answer),
    ),
  );
}

/**
 * @param {string} selector
 * @param {Step} step
 * @param {number} scaleMs
 */
function stepView(selector, step, scaleMs) {
  const width = Math.max((100 * (step.took_ms ?? 0)) / scaleMs, MIN_BAR_WIDTH);
  const x = Math.min((100 * step.at_ms) / scaleMs, 100 - width);
  const start = `at ${duration(step.at_ms)}`;
  return h(
    selector,
    { class: toneOf(step) },
    h(
      "p.call",
      {},
      h("strong.mono", {}, step.call),
      step.writes && [" ", badge("warning", "writes")],
      step.failed && selector === "li.step" && [" ", badge("bad", "failed")],
    ),
    h(
      "div.call-text",
      {},
      h("p.mono", {}, step.summary),
      step.detail && h("p.mono.hint", {}, step.detail),
      step.outcome && h("p.result", {}, `→ ${step.outcome}`),
    ),
    h(
      "div.timing",
      {},
      h(
        "svg.track",
        { "aria-hidden": "true" },
        h("rect", { x: `${x}%`, width: `${width}%`, height: "100%", rx: 2 }),
      ),
      h("p.hint", {}, step.took_ms === null ? start : `${duration(step.took_ms)}, ${start}`),
    ),
  );
}

/** @param {Step} step */
function toneOf({ failed, writes, call }) {
  if (failed) {
    return "bad";
  }
  if (writes) {
    return "warning";
  }
  return call === "output" ? "plain" : "good";
}

/**
 * @param {string} title
 * @param {Content} firstLine
 * @param {Message} message
 */
function messageView(title, firstLine, { headers, body }) {
  const lines = (headers ?? []).map(([name, value]) =>
    h("li", {}, h("span.hint", {}, `${name}: `), value),
  );
  return h(
    "div.card.padded",
    {},
    h("h3", {}, title),
    h("p.mono", {}, firstLine),
    lines.length > 0 && h("ul.mono", {}, lines),
    body && h("pre.excerpt", {}, body),
  );
}
