// The buttons that promote, abort and roll back: each asks first, and then shows the outcome.

import * as api from "./api.js";
import { byId, h, render } from "./dom.js";
import { capitalized, count } from "./format.js";
import { badge, dotted, notice, timeAgo } from "./parts.js";
import { findVersion, isCandidateWorse } from "./status.js";

/** @import { Content } from "./dom.js" */
/** @import { Context, Outcome, Status, Version } from "./types.js" */

/**
 * @typedef {object} Plan
 * @property {"promote" | "abort" | "rollback"} action
 * @property {string} label of its buttons
 * @property {string} question
 * @property {Version} live the version that will be live afterwards
 * @property {string} effect
 * @property {Content} [caution]
 */

const dialog = /** @type {HTMLDialogElement} */ (byId("confirm"));

/**
 * @param {Status} status
 * @param {Version} live
 * @param {Version} candidate
 * @param {Context} context
 */
export function candidateButtons(status, live, candidate, context) {
  /** @type {Plan} */
  const promote = {
    action: "promote",
    label: `Promote v${candidate.number}`,
    question: `Promote version ${candidate.number} of ${status.name}?`,
    live: candidate,
    effect: `Version ${candidate.number} will be live, in place of version ${live.number}.`,
    caution: candidateDoubt(status, live, candidate),
  };
  /** @type {Plan} */
  const abort = {
    action: "abort",
    label: `Abort v${candidate.number}`,
    question: `Abort version ${candidate.number} of ${status.name}?`,
    live,
    effect: `Version ${live.number} will stay live, and version ${candidate.number} will stop.`,
    caution: status.usage && notice("plain", "Any migrations that it applied stay applied."),
  };
  return [
    planButton("button", status, abort, context),
    planButton("button.primary", status, promote, context),
  ];
}

/**
 * A warning, if the candidate has failed more often than the live version.
 *
 * @param {Status} status
 * @param {Version} live
 * @param {Version} candidate
 */
export function candidateDoubt(status, live, candidate) {
  /** @param {Version} version */
  const failed = (version) => `${count(version.errors)} of ${count(version.requests)}`;
  return (
    isCandidateWorse(status) &&
    notice(
      "warning",
      `Version ${candidate.number} fails more often: ${failed(candidate)} requests, `,
      `against ${failed(live)} for version ${live.number}.`,
    )
  );
}

/**
 * @param {Status} status
 * @param {Version} target
 * @param {Context} context
 */
export function rollbackButton(status, target, context) {
  const { name, live, candidate } = status;
  const isBack = live !== null && target.number < live;
  const label = `${isBack ? "Roll back to" : "Restore"} v${target.number}`;
  const replaced = live === null ? "" : `, in place of version ${live}`;
  const dropped = candidate ? ` The candidate, version ${candidate.version}, will stop.` : "";
  /** @type {Plan} */
  const plan = {
    action: "rollback",
    label,
    question: isBack
      ? `Roll ${name} back to version ${target.number}?`
      : `Restore version ${target.number} of ${name}?`,
    live: target,
    effect: `Version ${target.number} will be live${replaced}.${dropped}`,
    caution: status.usage && notice("plain", "A rollback never undoes a migration."),
  };
  return planButton("button", status, plan, context);
}

/** Closes the question and the outcome, which belong to the page that is being left. */
export function dismissChange() {
  dialog.close();
  // Selected text is not updated in place, so the next question must not reuse these nodes.
  render(dialog, null);
  render(byId("outcome"), null);
}

/**
 * @param {string} selector
 * @param {Status} status
 * @param {Plan} plan
 * @param {Context} context
 */
function planButton(selector, status, plan, context) {
  const attributes = {
    key: plan.action,
    type: "button",
    "data-action": plan.action,
    "data-version": plan.live.number,
    onclick: () => ask(status, plan, context),
  };
  return h(selector, attributes, plan.label);
}

/**
 * @param {Status} status
 * @param {Plan} plan
 * @param {Context} context
 */
function ask(status, plan, context) {
  let isBusy = false;

  async function confirm() {
    if (isBusy) {
      return;
    }
    isBusy = true;
    render(dialog, questionView(plan, isBusy, confirm));
    const outcome = await carryOut(status, plan);
    dialog.close();
    render(byId("outcome"), outcome);
    await context.refresh();
  }

  dismissChange();
  render(dialog, questionView(plan, isBusy, confirm));
  dialog.showModal();
}

/**
 * @param {Plan} plan
 * @param {boolean} isBusy
 * @param {() => void} confirm
 */
function questionView({ question, effect, live, caution, label }, isBusy, confirm) {
  const cancelAttributes = {
    type: "button",
    "data-action": "cancel",
    autofocus: true,
    disabled: isBusy,
    onclick: () => dialog.close(),
  };
  const confirmAttributes = {
    type: "button",
    "data-action": "confirm",
    "aria-disabled": isBusy && "true",
    onclick: confirm,
  };
  return [
    h("h2", { id: "confirm-title" }, question),
    h("p", { id: "confirm-effect" }, effect),
    h(
      "div.chosen",
      {},
      h("p.clamped", {}, badge("good", `v${live.number}`), " ", live.message),
      h("p.hint", {}, dotted(h("span.mono", {}, live.digest.slice(0, 12)), timeAgo(live.created))),
    ),
    caution,
    h(
      "div.controls",
      {},
      h("button", cancelAttributes, "Cancel"),
      h("button.primary", confirmAttributes, isBusy ? "Working…" : label),
    ),
  ];
}

/**
 * Makes the change, unless the versions are no longer those that the question was about.
 *
 * @param {Status} asked
 * @param {Plan} plan
 */
async function carryOut(asked, { action, live }) {
  let wasSent = false;
  try {
    const now = await api.status(asked.name);
    const isSame = now.live === asked.live && now.candidate?.version === asked.candidate?.version;
    if (!isSame || !findVersion(now, live.number)) {
      const reason = `The versions of ${asked.name} changed while the question was open.`;
      return toast("warning", "Nothing was done.", h("p", {}, reason));
    }
    wasSent = true;
    const to = action === "rollback" ? live.number : undefined;
    return outcomeView(asked.name, await api.change(asked.name, action, to));
  } catch (error) {
    const isUnknown = wasSent && api.statusOf(error) === 0;
    const title = isUnknown ? `The ${action} may or may not be done.` : `The ${action} failed.`;
    return toast("bad", title, h("p", {}, capitalized(api.messageOf(error))));
  }
}

/**
 * @param {string} name
 * @param {Outcome} outcome
 */
function outcomeView(
  name,
  { changed, live, warnings = [], notes = [], failed = [], reached = [] },
) {
  const state = live ? `Version ${live.number} of ${name} is live.` : `${name} has nothing live.`;
  return toast(
    failed.length + warnings.length > 0 ? "warning" : "good",
    changed ? state : `Nothing changed. ${state}`,
    failed.map(({ host, reason }) => notice("bad", `${host} did not apply it: ${reason}`)),
    warnings.map((warning) => notice("warning", capitalized(warning))),
    notes.map((note) => h("p", {}, note)),
    reached.length > 0 && h("p.hint", {}, `Also applied on ${reached.join(", ")}.`),
  );
}

/**
 * @param {import("./parts.js").Tone} tone
 * @param {string} title
 * @param {Content[]} details
 */
export function toast(tone, title, ...details) {
  return h(
    "div.toast",
    { class: tone },
    h(
      "div.toast-heading",
      {},
      h("strong", {}, title),
      h("button.quiet", { type: "button", onclick: dismissChange }, "Dismiss"),
    ),
    details,
  );
}
