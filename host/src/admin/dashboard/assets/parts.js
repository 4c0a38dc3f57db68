// The small pieces that several pages are made of.

import { h } from "./dom.js";
import { ago } from "./format.js";

/** @import { Content, View } from "./dom.js" */
/** @import { Difference } from "./types.js" */
/** @typedef {"good" | "candidate" | "warning" | "bad" | "plain"} Tone */

/**
 * @param {Content} title
 * @param {Content} subtitle
 * @param {Content} [controls]
 */
export function pageHeading(title, subtitle, controls) {
  return h(
    "div.page-heading",
    {},
    h("div.titles", {}, h("h1", {}, title), h("p.subtitle", {}, subtitle)),
    controls && h("div.controls", {}, controls),
  );
}

/**
 * @param {string} href
 * @param {string} label
 */
export function backLink(href, label) {
  return h("a.back", { href }, h("span", { "aria-hidden": "true" }, "← "), label);
}

/**
 * @param {{ id: string, title: Content, hint?: Content, controls?: Content }} heading
 * @param {Content[]} content
 */
export function section({ id, title, hint, controls }, ...content) {
  return h(
    "section",
    { id, "aria-labelledby": `${id}-title` },
    h(
      "div.section-heading",
      {},
      h("div.titles", {}, h("h2", { id: `${id}-title` }, title), hint && h("p.hint", {}, hint)),
      controls && h("div.controls", {}, controls),
    ),
    content,
  );
}

/**
 * @param {Tone} tone
 * @param {Content[]} content
 */
export function badge(tone, ...content) {
  return h("span.badge", { class: tone }, content);
}

/**
 * @param {Tone} tone
 * @param {Content[]} content
 */
export function notice(tone, ...content) {
  return h("p.notice", { class: tone }, content);
}

/**
 * @param {string} title
 * @param {Content[]} advice
 */
export function empty(title, ...advice) {
  return h("div.card.empty", {}, h("p.empty-title", {}, title), h("p", {}, advice));
}

/** @param {Content} text */
export function code(text) {
  return h("code", {}, text);
}

/** @param {string} time in RFC 3339 */
export function timeAgo(time) {
  return h("time", { datetime: time, title: new Date(time).toLocaleString() }, ago(time));
}

/**
 * Puts a dot between the items that are present.
 *
 * @param {Content[]} items
 */
export function dotted(...items) {
  return items.filter(Boolean).map((item, index) => [index > 0 && " · ", item]);
}

/**
 * One figure in a <dl>.
 *
 * @param {string} label
 * @param {Content} value
 * @param {Content} [detail]
 */
export function stat(label, value, detail) {
  return h(
    "div.stat",
    { key: label },
    h("dt", {}, label),
    h("dd.value", {}, value),
    detail && h("dd.detail", {}, detail),
  );
}

/**
 * A bar that illustrates a figure beside it.
 *
 * @param {number} fraction
 * @param {Tone} tone
 */
export function meter(fraction, tone) {
  const width = `${100 * Math.min(fraction || 0, 1)}%`;
  return h(
    "svg.meter",
    { class: tone, "aria-hidden": "true" },
    h("rect", { width, height: "100%" }),
  );
}

/**
 * @param {string} id
 * @param {string} label
 * @param {(text: string) => void} onChange is given the text in lower case
 */
export function filterBox(id, label, onChange) {
  return h("input", {
    id,
    type: "search",
    placeholder: label,
    "aria-label": label,
    autocomplete: "off",
    spellcheck: "false",
    oninput: (event) => onChange(event.target.value.trim().toLowerCase()),
  });
}

/**
 * A table whose rows become blocks on a narrow screen, where each cell shows its column's name.
 *
 * @param {string} className
 * @param {string[]} columns
 * @param {{ key: string | number, cells: Content[] }[]} rows
 */
export function table(className, columns, rows) {
  /** @type {(cell: Content, index: number) => View} */
  const cellView = (cell, index) =>
    index === 0 ? h("th", { scope: "row" }, cell) : h("td", { "data-label": columns[index] }, cell);
  return h(
    "table.stacking",
    { class: className },
    h(
      "thead",
      {},
      h(
        "tr",
        {},
        columns.map((name) => h("th", { scope: "col" }, name)),
      ),
    ),
    h(
      "tbody",
      {},
      rows.map(({ key, cells }) => h("tr", { key, "data-key": key }, cells.map(cellView))),
    ),
  );
}

/**
 * Two answers side by side, marked from the point at which they part.
 *
 * @param {Difference} difference
 * @param {string} firstLabel
 * @param {string} secondLabel
 */
export function differenceView({ request, part, live, candidate }, firstLabel, secondLabel) {
  const first = [...live];
  const second = [...candidate];
  let shared = 0;
  while (shared < first.length && first[shared] === second[shared]) {
    shared += 1;
  }
  /** @type {(className: string, label: string, characters: string[]) => View} */
  const side = (className, label, characters) =>
    h(
      "div",
      { class: className },
      h("dt", {}, label),
      h(
        "dd",
        {},
        characters.length === 0 && h("em.hint", {}, "nothing"),
        characters.slice(0, shared).join(""),
        characters.length > shared && h("mark", {}, characters.slice(shared).join("")),
      ),
    );
  return h(
    "div.difference",
    {},
    h("p", {}, h("span.mono", {}, request), " ", badge("plain", part)),
    h("dl", {}, side("good", firstLabel, first), side("candidate", secondLabel, second)),
  );
}
