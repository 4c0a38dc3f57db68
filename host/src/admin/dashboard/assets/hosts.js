// The hosts that share this one's state, and where any of them runs something else.

import { h } from "./dom.js";
import { count } from "./format.js";
import { handlerLink } from "./links.js";
import { badge, notice, section } from "./parts.js";

/** @import { Host, Overview, Status } from "./types.js" */

const MAX_PROBLEMS = 5;

/**
 * @param {Overview} overview
 * @param {Status[]} statuses
 */
export function hostsSection({ hosts = [], hosts_error: error }, statuses) {
  if (hosts.length === 0 && !error) {
    return null;
  }
  const liveHere = new Map(statuses.map((status) => [status.name, status.live]));
  return section(
    { id: "hosts", title: "Hosts" },
    error
      ? notice("warning", `The list of hosts cannot be read: ${error}`)
      : h(
          "ul.hosts",
          {},
          hosts.map((host) => hostView(host, liveHere)),
        ),
  );
}

/**
 * @param {Host} host
 * @param {Map<string, number | null>} liveHere
 */
function hostView(host, liveHere) {
  const entries = Object.entries(host.handlers);
  const inService = entries.filter(([, { live }]) => live !== null);
  const problems = entries.filter(
    ([name, { live, failure }]) => failure || (live !== null && live !== liveHere.get(name)),
  );
  const lines = problems
    .slice(0, MAX_PROBLEMS)
    .map(([name, { live, failure }]) =>
      h(
        "p",
        { key: name },
        h("a", { href: handlerLink(name) }, name),
        live === null ? " has nothing live" : ` is on v${live}`,
        failure ? `: ${failure}` : ".",
      ),
    );
  const hidden = problems.length - lines.length;
  return h(
    "li.card.padded",
    { key: host.name },
    h("div.spread", {}, h("h3", {}, host.name), stateBadge(host, problems.length > 0)),
    h(
      "p.hint",
      {},
      host.up ? `${count(inService.length)} in service` : "It has stopped reporting.",
    ),
    host.up && [lines, hidden > 0 && h("p.hint", {}, `And ${count(hidden)} more.`)],
  );
}

/**
 * @param {Host} host
 * @param {boolean} differs
 */
function stateBadge(host, differs) {
  if (!host.up) {
    return badge("bad", "Down");
  }
  return differs ? badge("warning", "Out of step") : badge("good", "Up");
}
