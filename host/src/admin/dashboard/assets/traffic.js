// The charts of one handler's requests, errors and latency, with a line for each version.

import { chartView } from "./chart.js";
import { h } from "./dom.js";
import { NONE, amount, clock, duration, percent, unixSeconds } from "./format.js";
import { empty, section } from "./parts.js";
import { resample, timeAxis } from "./series.js";

/** @import { Axis, Sample } from "./series.js" */
/** @import { Change, Status, Traffic } from "./types.js" */
/** @typedef {{ name: string, color: string, samples: (Sample | null)[] }} Series */

const RANGES = [
  { label: "5 min", seconds: 300, tickSeconds: 60 },
  { label: "15 min", seconds: 900, tickSeconds: 300 },
  { label: "1 h", seconds: 3600, tickSeconds: 900 },
];

const MEASURES = /** @type {const} */ ([
  { id: "requests", field: "rate", title: "Requests", unit: "per second", format: amount },
  { id: "errors", field: "errorPercent", title: "Errors", unit: "of requests", format: percent },
  { id: "p50", field: "p50", title: "Latency", unit: "median", format: duration },
  { id: "p99", field: "p99", title: "Tail latency", unit: "99th percentile", format: duration },
]);

/** How many colours the stylesheet has for versions that are out of service. */
const PAST_COLORS = 4;

/** The range stays as it was chosen from one handler to the next. */
let range = RANGES[1];

/**
 * Returns the function that describes the section.
 *
 * @param {() => void} redraw
 */
export function trafficSection(redraw) {
  /** @type {number | null} the time that all of the charts read out */
  let cursor = null;
  let isTableOpen = false;

  /** @param {number | null} time */
  function moveCursor(time) {
    cursor = time;
    redraw();
  }

  /** @param {Event & { target: HTMLDetailsElement }} event */
  function ontoggle(event) {
    isTableOpen = event.target.open;
    redraw();
  }

  /**
   * @param {Status} status
   * @param {Traffic} traffic
   */
  return function view(status, traffic) {
    const heading = {
      id: "traffic",
      title: "Traffic",
      hint: "On this host. Dotted lines mark deploys.",
      controls: rangePicker(redraw),
    };
    const axis = timeAxis(traffic, range.seconds);
    const series = versionSeries(status, traffic, axis);
    if (series.length === 0) {
      const title = `No requests in the last ${range.label}`;
      return section(heading, empty(title, "The charts begin with the next one."));
    }
    const marks = status.history
      .map((change) => ({ time: unixSeconds(change.time), label: markLabel(change) }))
      .filter((mark) => mark.time >= axis.times[0]);
    const charts = MEASURES.map(({ id, field, ...measure }) => {
      const lines = series.map(({ name, color, samples }) => {
        return { name, color, values: samples.map((sample) => sample?.[field] ?? null) };
      });
      const { tickSeconds } = range;
      return chartView({
        ...measure,
        id: `chart-${id}`,
        axis,
        tickSeconds,
        lines,
        marks,
        cursor,
        moveCursor,
      });
    });
    return section(
      heading,
      h("div.charts", {}, charts),
      h(
        "details",
        { id: "traffic-table", ontoggle },
        h("summary", {}, "Show the charts as a table"),
        isTableOpen && samplesTable(series, axis),
      ),
    );
  };
}

/** @param {Change} change */
function markLabel({ action, version, note }) {
  if (action === "canary" && note) {
    return `v${version} at ${note}`;
  }
  return version === null ? action : `${action} v${version}`;
}

/** @param {() => void} redraw */
function rangePicker(redraw) {
  const buttons = RANGES.map((option) => {
    const attributes = {
      type: "button",
      "data-range": option.seconds,
      "aria-pressed": String(option === range),
      onclick() {
        range = option;
        redraw();
      },
    };
    return h("button", attributes, option.label);
  });
  return h("div.segmented", { role: "group", "aria-label": "Time range" }, buttons);
}

/**
 * The versions that had requests in the range. A line begins just before its version's first
 * request, and ends just after its last unless the version is still in service.
 *
 * @param {Status} status
 * @param {Traffic} traffic
 * @param {Axis} axis
 * @returns {Series[]}
 */
function versionSeries(status, traffic, axis) {
  return traffic.versions.flatMap(({ version, points }) => {
    const samples = resample(points, axis);
    const wasBusy = samples.map((sample) => sample.rate > 0);
    if (!wasBusy.includes(true)) {
      return [];
    }
    const isServing = version === status.live || version === status.candidate?.version;
    const first = wasBusy.indexOf(true) - 1;
    const last = isServing ? Infinity : wasBusy.lastIndexOf(true) + 1;
    return {
      ...legendEntry(status, version),
      samples: samples.map((sample, index) => (index >= first && index <= last ? sample : null)),
    };
  });
}

/**
 * @param {Status} status
 * @param {number} version
 */
function legendEntry({ live, candidate }, version) {
  if (version === live) {
    return { name: `v${version} live`, color: "good" };
  }
  if (version === candidate?.version) {
    return { name: `v${version} ${candidate.rollout.mode}`, color: "candidate" };
  }
  return { name: `v${version}`, color: `past-${version % PAST_COLORS}` };
}

/**
 * @param {Series[]} series
 * @param {Axis} axis
 */
function samplesTable(series, { times }) {
  const columns = ["Time", "Version", "Requests/s", "Errors", "p50", "p99"];
  const rows = times.flatMap((time, index) =>
    series.map(({ name, samples }) => {
      const sample = samples[index];
      if (!sample?.rate) {
        return null;
      }
      const cells = MEASURES.map(({ field, format }) => {
        const value = sample[field];
        return h("td", {}, value === null ? NONE : format(value));
      });
      return h(
        "tr",
        { key: `${time} ${name}` },
        h("td", {}, clock(time)),
        h("td", {}, name),
        cells,
      );
    }),
  );
  return h(
    "div.card.scrolling",
    { tabindex: 0, role: "group", "aria-label": "Traffic, newest first" },
    h(
      "table",
      {},
      h(
        "thead",
        {},
        h(
          "tr",
          {},
          columns.map((name) => h("th", { scope: "col" }, name)),
        ),
      ),
      h("tbody", {}, rows.reverse()),
    ),
  );
}
