// Opens the page that the address names, and keeps it up to date while the tab is visible.

import { dismissChange } from "./actions.js";
import * as api from "./api.js";
import { byId, h, printable, render } from "./dom.js";
import { errorsPage } from "./errors.js";
import { failurePage } from "./failure.js";
import { capitalized, clock } from "./format.js";
import { handlerPage } from "./handler.js";
import { headerView } from "./header.js";
import { jobsPage } from "./jobs.js";
import { currentRoute, decoded } from "./links.js";
import { logPage } from "./log.js";
import { overviewPage } from "./overview.js";
import { backLink, pageHeading } from "./parts.js";
import { signInView } from "./signin.js";

/** @import { Access, Context, Page } from "./types.js" */

/**
 * @typedef {object} Visit The state of the page that is open. Each navigation makes a new one.
 * @property {Page} [page]
 * @property {number} [loadedAt] when it last loaded, in Unix seconds
 * @property {unknown} [error] why the last load failed
 * @property {Promise<void>} [loading]
 */

const POLL_MS = 2000;

/** After a slow load the next one waits this many times as long, to spare a busy host. */
const REST_FACTOR = 4;
const MAX_POLL_MS = 10_000;

/** @type {Visit} */
let visit = {};
/** @type {Access | null} */
let access = null;
let wasKeyRefused = false;
let pollTimer = 0;

function navigate() {
  const key = /^#key=(.+)/.exec(location.hash)?.[1];
  if (key) {
    history.replaceState(null, "", "#/");
    api.keepKey(decoded(key));
    access = null;
  }
  visit = {};
  dismissChange();
  render(byId("main"), null);
  draw();
  refresh();
}

/** @param {string} token */
function signIn(token) {
  api.tradeForKey(token).then(navigate, () => signOut(true));
}

/** @param {boolean} wasRefused */
function signOut(wasRefused) {
  api.forgetKey();
  access = null;
  wasKeyRefused = wasRefused;
  navigate();
  document.getElementById("token")?.focus();
}

/**
 * @param {Context} context
 * @returns {Page}
 */
function openPage(context) {
  const { section, item, name } = currentRoute();
  if (section === "handlers" && item) {
    return handlerPage(item, context);
  }
  if (section === "errors") {
    return item ? failurePage(item, context) : errorsPage(name, context);
  }
  if (section === "jobs") {
    return jobsPage(context);
  }
  if (section === "log") {
    return logPage(name, context);
  }
  return overviewPage(context);
}

/** Loads the page after any load that is under way, so that an old answer never replaces a new. */
function refresh() {
  const current = visit;
  current.loading = Promise.allSettled([current.loading]).then(() => poll(current));
  return current.loading;
}

/** @param {Visit} current */
async function poll(current) {
  if (current !== visit || !api.hasKey()) {
    return;
  }
  clearTimeout(pollTimer);
  const started = performance.now();
  await load(current);
  if (current !== visit) {
    return;
  }
  if (api.statusOf(current.error) === 401) {
    signOut(true);
    return;
  }
  const rest = Math.min((performance.now() - started) * REST_FACTOR, MAX_POLL_MS);
  pollTimer = setTimeout(refreshIfVisible, Math.max(POLL_MS, rest));
  draw();
}

/** @param {Visit} current */
async function load(current) {
  try {
    // A host that is back after a failure may be another build, or have other tokens.
    if (!access || current.error) {
      access = await api.access();
    }
    current.page ??= openPage({ isReadOnly: access.access === "read_only", redraw: draw, refresh });
    await current.page.load();
    current.loadedAt = Date.now() / 1000;
    current.error = undefined;
  } catch (error) {
    current.error = error;
  }
}

function refreshIfVisible() {
  if (!document.hidden) {
    refresh();
  }
}

function draw() {
  const status = api.statusOf(visit.error);
  const isRefused = status === 403 || status === 404;
  const isStale = visit.error !== undefined && !isRefused;
  const title = api.hasKey() ? visit.page?.title : "Sign in";
  document.title = printable([title, access?.host, "Wrack"].filter(Boolean).join(" · "));
  render(
    byId("header"),
    headerView(access, isStale, () => signOut(false)),
  );
  render(byId("connection"), isStale && connectionView());
  render(byId("main"), isRefused ? refusalView() : mainView());
}

function mainView() {
  if (!api.hasKey()) {
    return signInView(wasKeyRefused, signIn);
  }
  if (visit.loadedAt) {
    return visit.page?.view();
  }
  return h("p.loading", {}, visit.error ? "Waiting for the host…" : "Loading…");
}

function refusalView() {
  const title = api.statusOf(visit.error) === 404 ? "Not found" : "Not for this token";
  return h(
    "div",
    { id: "refusal" },
    backLink("#/", "Overview"),
    pageHeading(title, capitalized(api.messageOf(visit.error))),
  );
}

function connectionView() {
  const problem =
    api.statusOf(visit.error) === 0
      ? "The host cannot be reached. If it has restarted, run wrack dashboard for a new link."
      : `The host could not answer: ${api.messageOf(visit.error)}.`;
  const age = visit.loadedAt && ` This page is as it was at ${clock(visit.loadedAt)}.`;
  return h("p", {}, h("strong", {}, problem), age, " Trying again…");
}

addEventListener("hashchange", () => {
  navigate();
  scrollTo(0, 0);
  byId("main").focus({ preventScroll: true });
});
document.addEventListener("visibilitychange", refreshIfVisible);
// Following the link would replace the fragment, which names the page.
byId("skip").addEventListener("click", (event) => {
  event.preventDefault();
  byId("main").focus();
});
navigate();
