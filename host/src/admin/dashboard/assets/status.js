// Reads facts out of the status of a handler or an app.

import { capitalized } from "./format.js";
import { badge } from "./parts.js";

/** @import { Candidate, Status } from "./types.js" */

/**
 * @param {Status} status
 * @param {number | null | undefined} number
 */
export function findVersion(status, number) {
  return status.versions.find((version) => version.number === number);
}

/**
 * The requests and errors of all kept versions. A shadow's are copies, and are left out.
 *
 * @param {Status[]} statuses
 */
export function totals(statuses) {
  const total = { requests: 0, errors: 0 };
  for (const status of statuses) {
    for (const version of status.versions) {
      if (!isShadow(status, version.number)) {
        total.requests += version.requests;
        total.errors += version.errors;
      }
    }
  }
  return total;
}

/**
 * @param {Status} status
 * @param {number} number
 */
export function isShadow({ candidate }, number) {
  return candidate?.version === number && candidate.rollout.mode === "shadow";
}

/**
 * The version that was live before this one, or before the removal, going by the history.
 *
 * @param {Status} status
 */
export function previousVersion(status) {
  /** @type {number[]} the versions that were live one after another, without those rolled back */
  const lineage = [];
  for (const { action, version } of status.history) {
    if (version === null || !["deploy", "promote", "rollback"].includes(action)) {
      continue;
    }
    if (action === "rollback") {
      lineage.splice(lineage.includes(version) ? lineage.indexOf(version) : lineage.length);
    }
    lineage.push(version);
  }
  const kept = lineage.filter((number) => findVersion(status, number));
  return findVersion(status, kept.at(status.removed ? -1 : -2));
}

/**
 * Whether the candidate has failed more often than the live version.
 *
 * @param {Status} status
 */
export function isCandidateWorse(status) {
  /** @param {number | null | undefined} number */
  function errorRate(number) {
    const version = findVersion(status, number);
    return version?.requests ? version.errors / version.requests : 0;
  }
  return errorRate(status.candidate?.version) > errorRate(status.live);
}

/** @param {Candidate} candidate */
export function rolloutName({ rollout }) {
  return rollout.mode === "canary" ? `Canary ${rollout.percent}%` : capitalized(rollout.mode);
}

/** @param {Status} status */
export function stateBadges({ live, removed, candidate }) {
  if (live === null) {
    return badge(removed ? "plain" : "warning", removed ? "Removed" : "Nothing live");
  }
  return [
    badge("good", `v${live} Live`),
    " ",
    candidate && badge("candidate", `v${candidate.version} ${rolloutName(candidate)}`),
  ];
}
