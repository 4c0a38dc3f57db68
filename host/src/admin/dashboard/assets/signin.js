// What a tab shows until it has a key that the host accepts.

import { h } from "./dom.js";
import { code } from "./parts.js";

/**
 * @param {boolean} wasRefused
 * @param {(token: string) => void} signIn
 */
export function signInView(wasRefused, signIn) {
  /** @param {SubmitEvent} event */
  function onsubmit(event) {
    event.preventDefault();
    const field = /** @type {HTMLInputElement} */ (document.getElementById("token"));
    signIn(field.value.trim());
  }

  return h(
    "div.card",
    { id: "sign-in" },
    h("h1", {}, "Sign in"),
    h("p", {}, "Run this in the host's folder, and open the link that it prints."),
    h("pre.command", {}, "wrack dashboard"),
    h(
      "form",
      { onsubmit },
      h("label", { for: "token" }, "Or enter an admin token"),
      h(
        "div.field",
        {},
        h("input", {
          id: "token",
          type: "password",
          required: true,
          autocomplete: "off",
          "aria-describedby": "token-hint",
        }),
        h("button.primary", { type: "submit" }, "Sign in"),
      ),
      wasRefused &&
        h("p.notice.bad", { role: "alert" }, "The host refused that link or token. Use a new one."),
      h(
        "p.hint",
        { id: "token-hint" },
        ["That is ", code("token"), " or ", code("read_token"), " in ", code("[admin]")],
        ", or an app's own. It works only on the admin address.",
      ),
    ),
  );
}
