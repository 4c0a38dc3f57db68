// The bar at the top: the links between pages, and which host this is.

import { h } from "./dom.js";
import { currentRoute } from "./links.js";
import { badge } from "./parts.js";

/** @import { Access } from "./types.js" */

/**
 * @param {Access | null} access
 * @param {boolean} isStale whether the last poll failed
 * @param {() => void} signOut
 */
export function headerView(access, isStale, signOut) {
  return h(
    "div.bar",
    {},
    h("a.brand", { href: "#/" }, h("img", { src: "icon.svg", alt: "" }), "Wrack"),
    access && [navigation(access), identity(access, isStale, signOut)],
  );
}

/** @param {Access} access */
function navigation(access) {
  const { section } = currentRoute();
  const current = ["errors", "jobs", "log"].includes(section) ? section : "";
  /** @type {(target: string, label: string) => import("./dom.js").View} */
  const link = (target, label) =>
    h("a", { href: `#/${target}`, "aria-current": target === current && "page" }, label);
  return h(
    "nav",
    { "aria-label": "Pages" },
    link("", "Overview"),
    link("errors", "Failures"),
    link("jobs", "Jobs"),
    access.access !== "read_only" && link("log", "Log"),
  );
}

/**
 * @param {Access} access
 * @param {boolean} isStale
 * @param {() => void} signOut
 */
function identity(access, isStale, signOut) {
  const state = isStale ? "Not connected" : "Connected";
  return h(
    "div.identity",
    {},
    h("span.dot", { class: isStale ? "bad" : "good", role: "img", "aria-label": state }),
    h("span.host-name", { title: `Wrack ${access.version}` }, access.host ?? location.host),
    access.access === "read_only" && badge("plain", "Read-only"),
    h("button.quiet", { id: "sign-out", type: "button", onclick: signOut }, "Sign out"),
  );
}
