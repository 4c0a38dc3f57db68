// The addresses of the dashboard's pages.

/** @param {string} handler a handler, an app, or an app's handler as `app/handler` */
export function deployedName(handler) {
  return handler.split("/")[0];
}

/** @param {string} handler */
export function handlerLink(handler) {
  return `#/handlers/${encodeURIComponent(deployedName(handler))}`;
}

/** @param {string} id */
export function failureLink(id) {
  return `#/errors/${encodeURIComponent(id)}`;
}

/**
 * @param {"errors" | "log"} page
 * @param {string} name the only handler or app to show
 */
export function narrowedLink(page, name) {
  return `#/${page}?${new URLSearchParams({ name })}`;
}

/** Reads the address of the page that is open: `#/SECTION/ITEM?name=NAME`. */
export function currentRoute() {
  const [path, query] = location.hash.split("?");
  const [, section = "", item = ""] = path.split("/").map(decoded);
  return { section, item, name: new URLSearchParams(query).get("name") || undefined };
}

/**
 * Undoes percent-encoding, and leaves text that is not validly encoded as it is.
 *
 * @param {string} text
 */
export function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
