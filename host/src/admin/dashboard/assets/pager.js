// Shows a long list one page at a time.

import { h } from "./dom.js";
import { count } from "./format.js";

/**
 * @param {string} noun what the list holds, in the plural
 * @param {number} size
 * @param {() => void} onTurn
 */
export function pager(noun, size, onTurn) {
  let page = 0;

  /** @param {number} total */
  function firstIndex(total) {
    // The list may have shrunk since the page was turned.
    page = Math.max(0, Math.min(page, Math.ceil(total / size) - 1));
    return page * size;
  }

  /**
   * @template Item
   * @param {Item[]} items
   */
  function slice(items) {
    const first = firstIndex(items.length);
    return items.slice(first, first + size);
  }

  /**
   * At the end of the list a button is only marked as disabled, so that it keeps the focus.
   *
   * @param {string} label
   * @param {number} step
   * @param {boolean} isAtEnd
   */
  function button(label, step, isAtEnd) {
    function onclick() {
      page += step;
      onTurn();
    }
    return h("button", { type: "button", "aria-disabled": isAtEnd && "true", onclick }, label);
  }

  /** @param {number} total */
  function view(total) {
    const first = firstIndex(total);
    const end = Math.min(first + size, total);
    return (
      total > size &&
      h(
        "div.pager",
        { role: "group", "aria-label": `Pages of ${noun}` },
        h("span.hint", { role: "status" }, `${count(first + 1)}–${count(end)} of ${count(total)}`),
        button("Previous", -1, first === 0),
        button("Next", 1, end === total),
      )
    );
  }

  function rewind() {
    page = 0;
  }

  return { slice, view, rewind };
}
