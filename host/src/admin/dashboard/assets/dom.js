// Describes elements, and brings the document in line with a description.
//
// Nodes that are still wanted are updated in place, so a poll leaves the focus, the selection, the
// scroll position and open <details> alone. A string only ever becomes a text node or the value
// of an attribute, and so is never read as markup.

/**
 * @typedef {string | number | boolean | null | undefined | ((event: any) => unknown)} Attribute
 * @typedef {{ tag: string, attributes: Record<string, Attribute>, children: Content[] }} View
 * @typedef {View | string | number | boolean | null | undefined} Child
 * @typedef {Child | ContentList} Content
 * @typedef {{ [index: number]: Content, length: number }} ContentList
 */

const SVG = "http://www.w3.org/2000/svg";

/** Control characters but tab and line breaks, and those that change the direction of text. */
const MISLEADING = /(?![\t\n\r])[\p{Cc}\p{Bidi_Control}]/gu;

/** @type {WeakMap<Node, string>} */
const identities = new WeakMap();

/** @type {WeakMap<EventTarget, Record<string, Attribute>>} */
const appliedAttributes = new WeakMap();

/**
 * Describes an element. An attribute such as `onclick` is a listener, and `key` tells apart the
 * items of a list. Children that are null, booleans or empty are left out.
 *
 * @param {string} selector a tag and its classes, such as `span.badge.live`
 * @param {Record<string, Attribute>} [attributes]
 * @param {Content[]} children
 * @returns {View}
 */
export function h(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const names = [...classes, attributes.class].filter(Boolean).join(" ");
  return { tag, attributes: { ...attributes, class: names || null }, children };
}

/**
 * Makes `content` the children of `parent`.
 *
 * @param {Element} parent
 * @param {Content} content
 */
export function render(parent, content) {
  const focused = document.activeElement;
  updateChildren(parent, content);
  // An element loses the focus when it is moved or removed.
  if (focused instanceof HTMLElement && focused !== document.activeElement) {
    (focused.isConnected ? focused : byId("main")).focus({ preventScroll: true });
  }
}

/** @param {string} id of an element in index.html */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * Spells out the characters that could hide or reorder the text around them.
 *
 * @param {string} text
 */
export function printable(text) {
  return text.replace(MISLEADING, (character) => `\\u{${character.charCodeAt(0).toString(16)}}`);
}

/**
 * Whether any of a node is selected.
 *
 * @param {Node} node
 */
export function isSelected(node) {
  const selection = getSelection();
  return selection?.type === "Range" && selection.containsNode(node, true);
}

/**
 * @param {Element} parent
 * @param {Content} content
 */
function updateChildren(parent, content) {
  const wanted = identify(flatten(content));
  /** @type {Map<string, ChildNode>} */
  const kept = new Map();
  for (const node of [...parent.childNodes]) {
    const identity = identities.get(node);
    if (identity !== undefined && wanted.has(identity)) {
      kept.set(identity, node);
    } else {
      node.remove();
    }
  }

  let next = parent.firstChild;
  for (const [identity, child] of wanted) {
    const node = kept.get(identity) ?? create(parent, child);
    identities.set(node, identity);
    update(node, child);
    if (node === next || mustStay(node, next)) {
      next = node.nextSibling;
    } else {
      parent.insertBefore(node, next);
    }
  }
}

/**
 * Moving a node clears its selection and its focus. So when such a node has to come before `next`,
 * it stays where it is, and the nodes that it overtakes are moved behind it in their turn.
 *
 * @param {Node} node
 * @param {Node | null} next
 */
function mustStay(node, next) {
  if (!node.isConnected || !next) {
    return false;
  }
  const isLater = next.compareDocumentPosition(node) & Node.DOCUMENT_POSITION_FOLLOWING;
  return isLater !== 0 && (node.contains(document.activeElement) || isSelected(node));
}

/**
 * @param {Content} content
 * @returns {(View | string)[]}
 */
function flatten(content) {
  if (Array.isArray(content)) {
    return content.flatMap(flatten);
  }
  if (content === null || content === undefined || content === "" || typeof content === "boolean") {
    return [];
  }
  return [typeof content === "object" ? /** @type {View} */ (content) : String(content)];
}

/**
 * Names each child in a way that holds when siblings of other kinds come and go.
 *
 * @param {(View | string)[]} children
 */
function identify(children) {
  /** @type {Map<string, number>} */
  const counts = new Map();
  /** @type {Map<string, View | string>} */
  const identified = new Map();
  for (const child of children) {
    const kind = typeof child === "string" ? "text" : kindOf(child);
    const count = counts.get(kind) ?? 0;
    counts.set(kind, count + 1);
    identified.set(`${count} ${kind}`, child);
  }
  return identified;
}

/** @param {View} view */
function kindOf({ tag, attributes }) {
  return `<${tag}> ${attributes.key ?? attributes.id ?? attributes.class}`;
}

/**
 * @param {Element} parent
 * @param {View | string} child
 */
function create(parent, child) {
  if (typeof child === "string") {
    return document.createTextNode("");
  }
  if (child.tag === "svg" || parent.namespaceURI === SVG) {
    return document.createElementNS(SVG, child.tag);
  }
  return document.createElement(child.tag);
}

/**
 * @param {ChildNode} node
 * @param {View | string} child
 */
function update(node, child) {
  if (typeof child !== "string") {
    updateAttributes(/** @type {Element} */ (node), child.attributes);
    updateChildren(/** @type {Element} */ (node), child.children);
    return;
  }
  const text = printable(child);
  // A figure that someone is copying stays as it is until they let go of it.
  if (node.nodeValue !== text && !(node.isConnected && isSelected(node))) {
    node.nodeValue = text;
  }
}

/**
 * Compares with the last description, and not with the element, so that what the user has changed
 * stays, such as `open`.
 *
 * @param {Element} element
 * @param {Record<string, Attribute>} attributes
 */
function updateAttributes(element, attributes) {
  const old = appliedAttributes.get(element) ?? {};
  appliedAttributes.set(element, attributes);
  for (const name of Object.keys({ ...old, ...attributes })) {
    const value = attributes[name];
    if (name === "key" || value === old[name]) {
      continue;
    }
    if (name.startsWith("on")) {
      element.addEventListener(name.slice(2), callListener);
    } else if (value === null || value === undefined || value === false) {
      element.removeAttribute(name);
    } else {
      element.setAttribute(name, value === true ? "" : printable(String(value)));
    }
  }
}

/** @param {Event} event */
function callListener(event) {
  const attributes = event.currentTarget && appliedAttributes.get(event.currentTarget);
  const listener = attributes?.[`on${event.type}`];
  if (typeof listener === "function") {
    listener(event);
  }
}
