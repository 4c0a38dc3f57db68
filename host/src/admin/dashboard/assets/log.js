// The host's log, newest first, as it is written.

import * as api from "./api.js";
import { h, isSelected } from "./dom.js";
import { clock, count, plural, unixSeconds } from "./format.js";
import { failureLink, handlerLink } from "./links.js";
import { backLink, empty, filterBox, pageHeading } from "./parts.js";

/** @import { Context, LogLine, Page } from "./types.js" */

/** As many as the host keeps. */
const MAX_LINES = 2000;
const LINES_AT_A_TIME = 200;

const LEVELS = ["error", "warn", "info", "debug", "trace"];
const LEVEL_CHOICES = [
  ["trace", "All levels"],
  ["debug", "Debug and above"],
  ["info", "Info and above"],
  ["warn", "Warnings and errors"],
  ["error", "Errors only"],
];

/**
 * @param {string | undefined} name the only handler or app to show
 * @param {Context} context
 * @returns {Page}
 */
export function logPage(name, { redraw }) {
  /** @type {LogLine[]} all that has been fetched, oldest first */
  let latest = [];
  /** @type {LogLine[]} what is on the page, which lags while it is paused or being read */
  let shown = [];
  let isPaused = false;
  let filter = "";
  let lowestLevel = "trace";
  let limit = LINES_AT_A_TIME;

  async function load() {
    latest = await fetchLines(name, latest);
    if (!isPaused && !isBeingRead()) {
      shown = latest;
    }
  }

  /** @param {LogLine} line */
  function isMatch({ level, message, fields }) {
    const pairs = Object.entries(fields).map(([field, value]) => `${field}=${value}`);
    return (
      LEVELS.indexOf(level) <= LEVELS.indexOf(lowestLevel) &&
      [message, ...pairs].some((text) => text.toLowerCase().includes(filter))
    );
  }

  /** @param {string} text */
  function setFilter(text) {
    filter = text;
    redraw();
  }

  /** @param {Event & { target: HTMLSelectElement }} event */
  function setLevel(event) {
    lowestLevel = event.target.value;
    redraw();
  }

  function togglePause() {
    isPaused = !isPaused;
    if (!isPaused) {
      shown = latest;
    }
    redraw();
  }

  function showOlder() {
    limit += LINES_AT_A_TIME;
    redraw();
  }

  function controls() {
    const options = LEVEL_CHOICES.map(([value, label]) => h("option", { value }, label));
    return [
      filterBox("filter", "Filter lines", setFilter),
      h("select", { id: "log-level", "aria-label": "Level", onchange: setLevel }, options),
      h(
        "button",
        { id: "log-pause", type: "button", onclick: togglePause },
        isPaused ? "Resume" : "Pause",
      ),
    ];
  }

  function progress() {
    const newestShown = shown.at(-1)?.id ?? -1;
    const waiting = latest.filter((line) => line.id > newestShown).length;
    if (!isPaused && waiting === 0) {
      return "Following this host, newest first";
    }
    return `${isPaused ? "Paused" : "Held while you read"} · ${plural(waiting, "new line")}`;
  }

  function linesView() {
    if (shown.length === 0) {
      return empty(
        "The log is empty",
        "Lines appear here as the host and its handlers write them.",
      );
    }
    const lines = shown.filter(isMatch).reverse();
    if (lines.length === 0) {
      return empty("No line matches", `The filter has searched ${plural(shown.length, "line")}.`);
    }
    return [
      h("ol.card", { id: "log" }, lines.slice(0, limit).map(lineView)),
      lines.length > limit &&
        h(
          "div.pager",
          {},
          h("span.hint", {}, `${count(limit)} of ${count(lines.length)}`),
          h("button", { type: "button", onclick: showOlder }, "Show older lines"),
        ),
    ];
  }

  function view() {
    return [
      name && backLink(handlerLink(name), name),
      pageHeading(name ? `Log of ${name}` : "Log", progress(), controls()),
      linesView(),
    ];
  }

  return { title: "Log", load, view };
}

/**
 * Adds the new lines to those that are known. It asks for the last known line again: if the host
 * no longer has that, it has restarted or moved far ahead, and its lines replace the known ones.
 *
 * @param {string | undefined} name
 * @param {LogLine[]} known
 */
async function fetchLines(name, known) {
  const last = known.at(-1);
  if (last && last.id > 0) {
    const [first, ...newer] = (await api.log(name, last.id - 1)).lines;
    if (first?.id === last.id && first.time === last.time) {
      return [...known, ...newer].slice(-MAX_LINES);
    }
  }
  return (await api.log(name)).lines;
}

/** Whether new lines would push away those that someone has scrolled to, selected or focused. */
function isBeingRead() {
  const list = document.getElementById("log");
  if (!list) {
    return false;
  }
  const isScrolled = list.getBoundingClientRect().top < 0;
  return isScrolled || isSelected(list) || list.contains(document.activeElement);
}

/** @param {LogLine} line */
function lineView({ id, time, level, message, fields }) {
  const pairs = Object.entries(fields).map(([field, value]) => {
    const href = fieldLink(level, field, value);
    return [" ", h("span.log-field", {}, `${field}=`, href ? h("a", { href }, value) : value)];
  });
  return h(
    "li.log-line",
    { key: `${id} ${time}`, "data-level": level },
    h("time", { datetime: time, title: time }, clock(unixSeconds(time))),
    h("span.level", {}, level),
    h("p", {}, message, pairs),
  );
}

/**
 * @param {string} level
 * @param {string} field
 * @param {string} value
 */
function fieldLink(level, field, value) {
  return field === "request_id" && level === "error" && value !== "" ? failureLink(value) : null;
}
