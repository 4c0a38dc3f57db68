// A candidate beside the live version, and the answers in which a shadow differs from it.

import { candidateButtons, candidateDoubt } from "./actions.js";
import { h } from "./dom.js";
import { count, duration, plural, share } from "./format.js";
import { badge, differenceView, dotted, empty, meter, section, stat, timeAgo } from "./parts.js";
import { findVersion, rolloutName } from "./status.js";

/** @import { Candidate, Context, Status, Version } from "./types.js" */

/**
 * @param {Status} status
 * @param {Context} context
 */
export function candidateSection(status, context) {
  const { candidate } = status;
  const live = findVersion(status, status.live);
  const tried = findVersion(status, candidate?.version);
  if (!candidate || !live || !tried) {
    return null;
  }
  const percent = candidate.rollout.mode === "canary" ? candidate.rollout.percent : null;
  return section(
    {
      id: "candidate",
      title: "Candidate",
      hint: explanation(candidate),
      controls: !context.isReadOnly && candidateButtons(status, live, tried, context),
    },
    candidateDoubt(status, live, tried),
    h(
      "div.comparison",
      {},
      sideView(live, "good", "Live", percent === null ? null : 100 - percent),
      sideView(tried, "candidate", rolloutName(candidate), percent),
    ),
  );
}

/** @param {Status} status */
export function shadowSection({ candidate }) {
  if (!candidate?.shadow) {
    return null;
  }
  const { compared, differed, skipped, differences } = candidate.shadow;
  const hint = [
    `${count(differed)} of ${plural(compared, "answer")} differed.`,
    skipped > 0 && ` Not compared: ${count(skipped)}.`,
    differed > differences.length && ` These are the first ${differences.length}.`,
  ];
  const heading = { id: "differences", title: "Differences", hint };
  if (compared === 0) {
    return section(heading, empty("Nothing compared yet", "The shadow is waiting for a request."));
  }
  if (differences.length === 0) {
    return section(
      heading,
      empty("No differences", "The shadow has answered as the live version did."),
    );
  }
  const items = differences.map((difference) =>
    h("li", {}, differenceView(difference, "Live", "Shadow")),
  );
  return section(heading, h("ol.card.rows", {}, items));
}

/** @param {Candidate} candidate */
function explanation({ rollout, all_methods: allMethods }) {
  if (rollout.mode === "canary") {
    return [
      `The canary answers ${rollout.percent}% of requests`,
      rollout.sticky ? `, chosen by ${rollout.sticky}.` : ".",
      rollout.step_ms !== undefined &&
        ` While it is healthy it advances every ${duration(rollout.step_ms)}, and then goes live.`,
      rollout.error_margin === 100 && " The host will not roll it back.",
    ];
  }
  if (rollout.mode === "shadow") {
    const copied = allMethods ? "requests of every method" : "GET and HEAD requests";
    return `The shadow runs on copies of ${copied}. No client gets its answers.`;
  }
  return "The preview answers only the browsers that have opened its secret link.";
}

/**
 * @param {Version} version
 * @param {"good" | "candidate"} tone
 * @param {string} role
 * @param {number | null} percent its share of the requests, beside a canary
 */
function sideView(version, tone, role, percent) {
  const digest = h("span.mono", { title: version.digest }, version.digest.slice(0, 12));
  return h(
    "div.card.padded.side",
    { class: tone },
    h("div.spread", {}, h("h3", {}, `Version ${version.number}`), badge(tone, role)),
    version.message && h("p.clamped", {}, version.message),
    h("p.hint", {}, dotted(digest, timeAgo(version.created))),
    h(
      "dl.figures",
      {},
      stat("Requests", count(version.requests)),
      stat("Errors", share(version.errors, version.requests)),
      stat("p50", duration(version.p50_ms)),
      stat("p99", duration(version.p99_ms)),
    ),
    percent !== null && meter(percent / 100, tone),
  );
}
