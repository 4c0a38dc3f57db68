// The page of one handler or app: what is live, its traffic, its failures and its past.

import { rollbackButton } from "./actions.js";
import * as api from "./api.js";
import { candidateSection, shadowSection } from "./candidate.js";
import { h } from "./dom.js";
import { causeList, groupByCause } from "./errors.js";
import { bytes, capitalized, count, duration, plural, share, shellWord } from "./format.js";
import { narrowedLink } from "./links.js";
import { pager } from "./pager.js";
import { backLink, badge, code, dotted, empty, meter, notice } from "./parts.js";
import { pageHeading, section, stat, table, timeAgo } from "./parts.js";
import { findVersion, previousVersion, rolloutName, stateBadges } from "./status.js";
import { trafficSection } from "./traffic.js";

/** @import { Tone } from "./parts.js" */
/** @import { Change, Context, Failures, Page, Status } from "./types.js" */
/** @import { Traffic, Usage, Version } from "./types.js" */

const SHOWN_CAUSES = 3;
const PAGE_SIZE = 8;

/** @type {Record<string, Tone>} */
const ACTION_TONES = {
  deploy: "good",
  promote: "good",
  canary: "candidate",
  shadow: "candidate",
  preview: "candidate",
  rollback: "warning",
};

/**
 * @param {string} name
 * @param {Context} context
 * @returns {Page}
 */
export function handlerPage(name, context) {
  /** @type {Status} */
  let status;
  /** @type {Traffic} */
  let traffic;
  /** @type {Failures} */
  let failures;
  const trafficView = trafficSection(context.redraw);
  const versionPager = pager("versions", PAGE_SIZE, context.redraw);
  const historyPager = pager("history", PAGE_SIZE, context.redraw);

  async function load() {
    [status, traffic, failures] = await Promise.all([
      api.status(name),
      api.traffic(name),
      // The buttons must be there even when the failures cannot be read.
      api.failures(name).catch((error) => ({ errors: [], warning: api.messageOf(error) })),
    ]);
  }

  function versionsSection() {
    const columns = ["Version", "Requests", "Errors", "p50", "p99", "State"];
    const versions = versionPager.slice([...status.versions].reverse());
    const rows = versions.map((version) => versionRow(status, version, context));
    return section(
      { id: "versions", title: "Versions", hint: "The figures are since this host started." },
      h("div.card", {}, table("versions", columns, rows)),
      versionPager.view(status.versions.length),
    );
  }

  function historySection() {
    const changes = historyPager.slice([...status.history].reverse());
    return section(
      { id: "history", title: "History" },
      h("ol.card.rows", {}, changes.map(changeView)),
      historyPager.view(status.history.length),
    );
  }

  function view() {
    const top = [backLink("#/", "Overview"), heading(status, context)];
    if (status.versions.length === 0) {
      const command = `wrack deploy ${shellWord(name)} ${status.usage ? "FOLDER" : "FILE"}`;
      return [top, empty("Nothing is deployed yet", "Send it a version with ", code(command), ".")];
    }
    const live = findVersion(status, status.live);
    return [
      top,
      status.candidate ? candidateSection(status, context) : live && liveStats(live),
      shadowSection(status),
      trafficView(status, traffic),
      failuresSection(name, failures),
      status.usage && usageSection(status.usage),
      versionsSection(),
      historySection(),
    ];
  }

  return { title: name, load, view };
}

/**
 * @param {Status} status
 * @param {Context} context
 */
function heading(status, context) {
  const live = findVersion(status, status.live);
  // While there is a candidate, the last step is undone by aborting that.
  const previous = !status.candidate && previousVersion(status);
  return pageHeading(
    [status.name, " ", h("span", { id: "state" }, stateBadges(status))],
    h("span.clamped", {}, dotted(status.usage ? "App" : "Handler", live?.message)),
    !context.isReadOnly && [
      h("a.button", { href: narrowedLink("log", status.name) }, "Log"),
      previous && rollbackButton(status, previous, context),
    ],
  );
}

/** @param {Version} live */
function liveStats(live) {
  return h(
    "dl.card.stats",
    { id: "live" },
    stat("Requests", count(live.requests), `${count(live.in_flight)} in flight`),
    stat("Errors", share(live.errors, live.requests), plural(live.errors, "request")),
    stat("Latency", duration(live.p50_ms), "median"),
    stat("Tail latency", duration(live.p99_ms), "99th percentile"),
  );
}

/**
 * @param {string} name
 * @param {Failures} failures
 */
function failuresSection(name, { errors, warning }) {
  const causes = groupByCause(errors);
  const all = h(
    "a",
    { href: narrowedLink("errors", name) },
    `All ${plural(causes.length, "cause")}`,
  );
  return (
    (causes.length > 0 || warning) &&
    section(
      { id: "failures", title: "Failures", controls: causes.length > SHOWN_CAUSES && all },
      warning && notice("warning", capitalized(warning)),
      causes.length > 0 && causeList(causes.slice(0, SHOWN_CAUSES)),
    )
  );
}

/** @param {Usage} usage */
function usageSection(usage) {
  return section(
    { id: "usage", title: "Usage" },
    h(
      "dl.card.stats",
      {},
      stat("Requests", count(usage.requests), "with static files"),
      stat("CPU time", duration(usage.cpu_seconds * 1000), "since this host started"),
      ceilingStat("Memory", usage.memory_bytes, usage.memory_limit_bytes),
      ceilingStat("Storage", usage.storage_bytes, usage.storage_limit_bytes),
    ),
  );
}

/**
 * @param {string} label
 * @param {number} used
 * @param {number | null} ceiling
 */
function ceilingStat(label, used, ceiling) {
  if (!ceiling) {
    return stat(label, bytes(used), "no ceiling");
  }
  const fraction = used / ceiling;
  const bar = meter(fraction, fraction > 0.9 ? "bad" : "good");
  return stat(label, bytes(used), [`of ${bytes(ceiling)}`, bar]);
}

/**
 * @param {Status} status
 * @param {Version} version
 * @param {Context} context
 */
function versionRow(status, version, context) {
  const digest = h("span.mono", { title: version.digest }, version.digest.slice(0, 12));
  return {
    key: version.number,
    cells: [
      [
        h("p.clamped", {}, h("strong", {}, `v${version.number}`), " ", version.message),
        h("p.hint", {}, dotted(digest, timeAgo(version.created))),
      ],
      count(version.requests),
      share(version.errors, version.requests),
      duration(version.p50_ms),
      duration(version.p99_ms),
      versionState(status, version, context),
    ],
  };
}

/**
 * @param {Status} status
 * @param {Version} version
 * @param {Context} context
 */
function versionState(status, version, context) {
  if (version.number === status.live) {
    return badge("good", "Live");
  }
  if (version.number === status.candidate?.version) {
    return badge("candidate", rolloutName(status.candidate));
  }
  return context.isReadOnly ? badge("plain", "Kept") : rollbackButton(status, version, context);
}

/** @param {Change} change */
function changeView({ time, action, version, note }) {
  return h(
    "li.change",
    { key: `${time} ${action} ${version}` },
    h("span.dot", { class: ACTION_TONES[action] ?? "plain" }),
    h(
      "p",
      {},
      h("strong", {}, capitalized(action), version !== null && ` v${version}`),
      note && h("span.hint", {}, ` · ${note}`),
    ),
    h("span.hint", {}, timeAgo(time)),
  );
}
