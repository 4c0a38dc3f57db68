// The first page: every app and handler, the hosts that run them, and the key-value stores.

import * as api from "./api.js";
import { sparkline } from "./chart.js";
import { h } from "./dom.js";
import { NONE, bytes, count, duration, plural, share } from "./format.js";
import { hostsSection } from "./hosts.js";
import { handlerLink } from "./links.js";
import { pager } from "./pager.js";
import { code, dotted, empty, filterBox, pageHeading, section, stat, table } from "./parts.js";
import { resample, timeAxis } from "./series.js";
import { findVersion, isShadow, stateBadges, totals } from "./status.js";

/** @import { Context, Overview, Page, Status, Store } from "./types.js" */

const PAGE_SIZE = 15;
const TREND_SECONDS = 900;

/** A trend gains a sample only this often, so it is not fetched at every poll. */
const TREND_REFRESH_MS = 15_000;

/**
 * @param {Context} context
 * @returns {Page}
 */
export function overviewPage({ redraw }) {
  /** @type {Overview} */
  let overview;
  let filter = "";
  const appPager = pager("apps", PAGE_SIZE, showOtherRows);
  const handlerPager = pager("handlers", PAGE_SIZE, showOtherRows);
  const storePager = pager("stores", PAGE_SIZE, redraw);
  /** @type {Map<string, number[]>} the rate of requests over time, by name */
  const trends = new Map();
  /** @type {Map<string, number>} */
  const trendFetchTimes = new Map();
  let trendTimer = 0;

  async function load() {
    overview = await api.overview();
    loadTrends();
  }

  /** Fetches the trends of the rows that are shown, without holding up the page. */
  async function loadTrends() {
    const due = [
      ...appPager.slice(matching(overview.apps)),
      ...handlerPager.slice(matching(overview.handlers)),
    ].filter(({ name }) => Date.now() - (trendFetchTimes.get(name) ?? 0) > TREND_REFRESH_MS);
    const fetches = due.map(async (status) => {
      trendFetchTimes.set(status.name, Date.now());
      trends.set(status.name, await fetchTrend(status));
    });
    if (fetches.length > 0) {
      await Promise.allSettled(fetches);
      redraw();
    }
  }

  function showOtherRows() {
    redraw();
    // Rows that flash by while someone types are not worth a request.
    clearTimeout(trendTimer);
    trendTimer = setTimeout(loadTrends, 250);
  }

  /** @param {string} text */
  function setFilter(text) {
    filter = text;
    for (const list of [appPager, handlerPager, storePager]) {
      list.rewind();
    }
    showOtherRows();
  }

  /** @param {{ name: string }} item */
  function isMatch({ name }) {
    return name.toLowerCase().includes(filter);
  }

  /**
   * Those with a candidate come first, since they wait for a decision.
   *
   * @param {Status[]} [statuses]
   */
  function matching(statuses = []) {
    return statuses.filter(isMatch).sort((a, b) => Number(!a.candidate) - Number(!b.candidate));
  }

  /**
   * @param {string} title
   * @param {Status[]} statuses
   * @param {typeof appPager} pages
   */
  function statusSection(title, statuses, pages) {
    const columns = ["Name", "Versions", "Last 15 min", "Requests", "Errors", "p50", "p99"];
    const rows = pages.slice(statuses).map((status) => statusRow(status, trends.get(status.name)));
    return (
      rows.length > 0 &&
      section(
        { id: title.toLowerCase(), title },
        h("div.card", {}, table("statuses", columns, rows)),
        pages.view(statuses.length),
      )
    );
  }

  /** @param {Store[]} stores */
  function storesSection(stores) {
    const rows = storePager.slice(stores).map((store) => ({
      key: store.name,
      cells: [
        store.name,
        count(store.keys),
        bytes(store.bytes),
        store.limit ? bytes(store.limit) : NONE,
      ],
    }));
    return (
      rows.length > 0 &&
      section(
        { id: "stores", title: "Key-value stores" },
        h("div.card", {}, table("stores", ["Name", "Keys", "Size", "Limit"], rows)),
        storePager.view(stores.length),
      )
    );
  }

  function view() {
    const all = [...(overview.apps ?? []), ...overview.handlers];
    if (all.length === 0) {
      return [pageHeading("Overview", null), nothingDeployed(), hostsSection(overview, all)];
    }
    const apps = matching(overview.apps);
    const handlers = matching(overview.handlers);
    const matches = apps.length + handlers.length;
    return [
      pageHeading(
        "Overview",
        h(
          "span",
          { role: "status" },
          filter ? `${count(matches)} of ${count(all.length)} match` : census(overview),
        ),
        filterBox("filter", "Filter by name", setFilter),
      ),
      !filter && summary(all),
      matches === 0 && empty("No app or handler matches", "Try a shorter part of the name."),
      statusSection("Apps", apps, appPager),
      statusSection("Handlers", handlers, handlerPager),
      hostsSection(overview, all),
      storesSection(overview.stores?.filter(isMatch) ?? []),
    ];
  }

  return { title: "Overview", load, view };
}

/** @param {Status} status */
async function fetchTrend(status) {
  const traffic = await api.traffic(status.name);
  const served = traffic.versions.filter(({ version }) => !isShadow(status, version));
  const points = served.flatMap((version) => version.points);
  return resample(points, timeAxis(traffic, TREND_SECONDS)).map((sample) => sample.rate);
}

/** @param {Overview} overview */
function census({ apps = [], handlers, hosts = [] }) {
  return dotted(
    apps.length > 0 && plural(apps.length, "app"),
    handlers.length > 0 && plural(handlers.length, "handler"),
    hosts.length > 0 && plural(hosts.length, "host"),
  );
}

/** @param {Status[]} all */
function summary(all) {
  const { requests, errors } = totals(all);
  const live = all.filter((status) => status.live !== null);
  const candidates = all.filter((status) => status.candidate);
  return h(
    "dl.card.stats",
    { id: "summary" },
    stat("In service", count(live.length), `of ${count(all.length)}`),
    stat("Candidates", count(candidates.length), "being tried"),
    stat("Requests", count(requests), "on this host, since it started"),
    stat(
      "Errors",
      share(errors, requests),
      h("a", { href: "#/errors" }, plural(errors, "request")),
    ),
  );
}

/**
 * @param {Status} status
 * @param {number[] | undefined} trend
 */
function statusRow(status, trend) {
  const { requests, errors } = totals([status]);
  const live = findVersion(status, status.live);
  const peak = Math.max(0, ...(trend ?? []));
  return {
    key: status.name,
    cells: [
      h("a", { href: handlerLink(status.name) }, status.name),
      stateBadges(status),
      trend && peak > 0
        ? sparkline(trend, `Up to ${plural(Math.ceil(peak), "request")} a second`)
        : h("span.hint", {}, trend ? "No requests" : "…"),
      count(requests),
      h("span", { class: errors > requests / 100 && "alarming" }, share(errors, requests)),
      duration(live?.p50_ms ?? null),
      duration(live?.p99_ms ?? null),
    ],
  };
}

function nothingDeployed() {
  return empty(
    "This host has no apps or handlers yet",
    ["Add ", code("[apps.NAME]"), " to its ", code("wrack.toml"), " and run "],
    [code("wrack deploy NAME FOLDER"), ". For a lone component, run "],
    [code("wrack deploy NAME FILE --route /"), "."],
  );
}
