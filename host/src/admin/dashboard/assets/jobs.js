// The queues of jobs: what has failed for good, what runs, and what waits.

import { toast } from "./actions.js";
import * as api from "./api.js";
import { byId, h, render } from "./dom.js";
import { capitalized, count, duration, plural, unixSeconds } from "./format.js";
import { failureLink, handlerLink } from "./links.js";
import { pager } from "./pager.js";
import { badge, code, dotted, empty, pageHeading, section, table, timeAgo } from "./parts.js";

/** @import { Content } from "./dom.js" */
/** @import { Context, Job, Jobs, Page, Queue } from "./types.js" */

const PAGE_SIZE = 20;

/**
 * @param {Context} context
 * @returns {Page}
 */
export function jobsPage({ isReadOnly, redraw, refresh }) {
  /** @type {Jobs} */
  let jobs;
  /** The id of the job that the reader is being asked about dropping. */
  let doomed = "";
  const pagers = {
    failed: pager("failed", PAGE_SIZE, redraw),
    running: pager("running", PAGE_SIZE, redraw),
    waiting: pager("waiting", PAGE_SIZE, redraw),
  };

  async function load() {
    jobs = await api.jobs();
  }

  /** @param {string} id */
  function askAbout(id) {
    doomed = id;
    redraw();
  }

  /**
   * @param {Promise<unknown>} change
   * @param {string} outcome
   */
  async function carryOut(change, outcome) {
    const failure = (/** @type {unknown} */ error) =>
      toast("bad", "The job was not changed.", h("p", {}, capitalized(api.messageOf(error))));
    render(byId("outcome"), await change.then(() => toast("good", outcome), failure));
    await refresh();
  }

  /** @param {Job} job */
  function controls({ id, state }) {
    /** @type {(action: string, label: string, onclick: () => unknown) => Content} */
    const button = (action, label, onclick) =>
      h("button", { key: action, type: "button", "data-action": action, onclick }, label);
    if (id === doomed) {
      return [
        button("confirm", "Drop for good", () => carryOut(api.dropJob(id), "The job is dropped.")),
        button("drop", "Keep", () => askAbout("")),
      ];
    }
    const label = state === "failed" ? "Retry" : "Run now";
    return [
      button("retry", label, () => carryOut(api.retryJob(id), "The job is due now.")),
      button("drop", "Drop", () => askAbout(id)),
    ];
  }

  /**
   * @param {keyof typeof pagers} state
   * @param {string} title
   */
  function list(state, title) {
    const listed = jobs[state];
    const total = jobs.queues.reduce((sum, queue) => sum + queue[state], 0);
    const hint = total > listed.length && `${count(listed.length)} of ${plural(total, "job")}`;
    const isFixed = isReadOnly || state === "running";
    const rows = pagers[state].slice(listed).map((job) => jobView(job, !isFixed && controls(job)));
    return (
      listed.length > 0 &&
      section(
        { id: `${state}-jobs`, title, hint },
        h("ol.card.rows", {}, rows),
        pagers[state].view(listed.length),
      )
    );
  }

  function view() {
    const advice = ["A handler with ", code("jobs = true"), " can enqueue work for later."];
    return [
      pageHeading("Jobs", "A job that has succeeded is not kept"),
      jobs.queues.length > 0 ? queuesView(jobs.queues) : empty("No jobs", advice),
      list("failed", "Failed for good"),
      list("running", "Running"),
      list("waiting", "Waiting"),
    ];
  }

  return { title: "Jobs", load, view };
}

/** @param {Queue[]} queues */
function queuesView(queues) {
  const rows = queues.map(({ handler, waiting, running, failed, late_seconds: late }) => ({
    key: handler,
    cells: [
      h("a", { href: handlerLink(handler) }, handler),
      count(waiting),
      count(running),
      h("span", { class: failed > 0 && "alarming" }, count(failed)),
      duration(late >= 1 ? late * 1000 : null),
    ],
  }));
  const columns = ["Handler", "Waiting", "Running", "Failed", "Behind by"];
  return h("div.card", { id: "queues" }, table("queues", columns, rows));
}

/**
 * @param {Job} job
 * @param {Content} controls
 */
function jobView(job, controls) {
  const { id, handler, path, state, attempts, error, request_id: requestId } = job;
  const tone = state === "failed" ? "bad" : "warning";
  // Only a 5xx is among the failures.
  const isReported = requestId && !/^the handler answered [34]/.test(error ?? "");
  const message = h("span.clamped", {}, error);
  return h(
    "li.job",
    { key: id, "data-job": id },
    h(
      "div",
      {},
      h("p", {}, h("span.mono", {}, path), " ", error && badge(tone, plural(attempts, "attempt"))),
      error && h("p", {}, isReported ? h("a", { href: failureLink(requestId) }, message) : message),
      h("p.hint", {}, dotted(handler, h("span.mono", {}, id), timing(job))),
    ),
    controls && h("div.controls", {}, controls),
  );
}

/** @param {Job} job */
function timing({ state, enqueued, time }) {
  const wait = unixSeconds(time) * 1000 - Date.now();
  if (state === "failed") {
    return ["failed ", timeAgo(time)];
  }
  return state === "waiting" && wait > 0 ? `due in ${duration(wait)}` : ["enqueued ", timeAgo(enqueued)];
}
