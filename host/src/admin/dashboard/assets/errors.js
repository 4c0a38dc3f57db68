// The list of failures, grouped by their cause.

import * as api from "./api.js";
import { h } from "./dom.js";
import { capitalized, clock, count, plural, unixSeconds } from "./format.js";
import { failureLink, handlerLink } from "./links.js";
import { pager } from "./pager.js";
import { backLink, badge, code, dotted, empty, filterBox } from "./parts.js";
import { notice, pageHeading, timeAgo } from "./parts.js";

/** @import { Context, Failure, Failures, Page } from "./types.js" */

const PAGE_SIZE = 20;

/**
 * @param {string | undefined} name the only handler or app to show
 * @param {Context} context
 * @returns {Page}
 */
export function errorsPage(name, { redraw }) {
  /** @type {Failures} */
  let failures;
  let filter = "";
  const pages = pager("causes", PAGE_SIZE, redraw);

  async function load() {
    failures = await api.failures(name);
  }

  /** @param {string} text */
  function setFilter(text) {
    filter = text;
    pages.rewind();
    redraw();
  }

  /** @param {Failure} failure */
  function isMatch({ message, handler, path, location, request_id: id }) {
    return [message, handler, path, location, id].some((text) =>
      text?.toLowerCase().includes(filter),
    );
  }

  function emptyView() {
    if (failures.errors.length > 0) {
      return empty("No failure matches", "The filter reads messages, handlers, paths and ids.");
    }
    return empty(
      "No failures",
      ["A request that fails is listed here. With ", code('record = "errors"')],
      " in its handler's table, you can also see its calls and replay it.",
    );
  }

  function view() {
    const causes = groupByCause(failures.errors.filter(isMatch));
    const total = causes.reduce((sum, [latest]) => sum + latest.count, 0);
    return [
      name && backLink(handlerLink(name), name),
      pageHeading(
        name ? `Failures of ${name}` : "Failures",
        total > 0 &&
          `${plural(total, "failure")} from ${plural(causes.length, "cause")}, the latest first`,
        filterBox("filter", "Filter failures", setFilter),
      ),
      failures.warning && notice("warning", capitalized(failures.warning)),
      causes.length > 0 ? causeList(pages.slice(causes)) : emptyView(),
      pages.view(causes.length),
    ];
  }

  return { title: "Failures", load, view };
}

/**
 * @param {Failure[]} failures
 * @returns {Failure[][]} in the order that they came in
 */
export function groupByCause(failures) {
  /** @type {Map<string, Failure[]>} */
  const groups = new Map();
  for (const failure of failures) {
    const group = groups.get(failure.cause) ?? [];
    group.push(failure);
    groups.set(failure.cause, group);
  }
  return [...groups.values()];
}

/** @param {Failure[][]} causes */
export function causeList(causes) {
  return h("ol.card.rows", { id: "causes" }, causes.map(causeView));
}

/**
 * The handler and version that failed, as a link.
 *
 * @param {Failure} failure
 */
export function culprit({ handler, version }) {
  return handler && [h("a", { href: handlerLink(handler) }, handler), version && ` v${version}`];
}

/** @param {Failure[]} failures of one cause, the newest first */
function causeView(failures) {
  const [latest] = failures;
  const summary =
    failures.length < latest.count
      ? `${count(failures.length)} of ${plural(latest.count, "request")}`
      : plural(failures.length, "request");
  return h(
    "li.cause",
    { key: latest.cause },
    badge("bad", latest.status),
    h(
      "div.cause-text",
      {},
      h(
        "a.message",
        { href: failureLink(latest.request_id) },
        h("span.clamped", {}, latest.message),
      ),
      h(
        "p.hint",
        {},
        dotted(
          culprit(latest),
          latest.location && h("span.mono", {}, latest.location),
          latest.count > 1 && ["first seen ", timeAgo(latest.first_seen)],
        ),
      ),
      h(
        "details",
        {},
        h("summary", {}, summary),
        h("ol.occurrences", {}, failures.map(occurrenceView)),
      ),
    ),
    h(
      "p.tally",
      {},
      h("strong", {}, `${count(latest.count)}×`),
      " ",
      h("span.hint", {}, timeAgo(latest.time)),
    ),
  );
}

/** @param {Failure} failure */
function occurrenceView({ request_id: id, time, method, path, version, host, recorded }) {
  const when = h("time", { datetime: time, title: time }, clock(unixSeconds(time)));
  return h(
    "li",
    { key: id },
    h("a.mono", { href: failureLink(id) }, h("span.clamped", {}, `${method} ${path}`)),
    h("span.hint", {}, dotted(when, version && `v${version}`, host, recorded && "recorded")),
  );
}
