// Writes numbers, sizes and times for people.

export const NONE = "–";

const whole = new Intl.NumberFormat("en");
const rounded = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const seconds = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const minutes = new Intl.DateTimeFormat(undefined, { timeStyle: "short", hourCycle: "h23" });

/** @param {number} value */
export function count(value) {
  return value < 100_000 ? whole.format(value) : compact.format(value);
}

/** @param {number} value */
export function amount(value) {
  return value < 1 ? String(Number(value.toPrecision(2))) : compact.format(value);
}

/**
 * @param {number} value
 * @param {string} noun one whose plural ends in a plain s
 */
export function plural(value, noun) {
  return `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
}

/** @param {number} value from 0 to 100 */
export function percent(value) {
  return value > 0 && value < 0.01 ? "<0.01%" : `${amount(value)}%`;
}

/**
 * @param {number} part
 * @param {number} total
 */
export function share(part, total) {
  return total === 0 ? NONE : percent((100 * part) / total);
}

/** @param {number | null} ms */
export function duration(ms) {
  if (ms === null) {
    return NONE;
  }
  if (ms < 1000) {
    return `${amount(ms)}\u00a0ms`;
  }
  if (ms < 120_000) {
    return `${rounded.format(ms / 1000)}\u00a0s`;
  }
  if (ms < 7_200_000) {
    return `${rounded.format(ms / 60_000)}\u00a0min`;
  }
  return `${rounded.format(ms / 3_600_000)}\u00a0h`;
}

/** @param {number} value */
export function bytes(value) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(value, 1)) / 10), units.length - 1);
  return `${rounded.format(value / 1024 ** power)}\u00a0${units[power]}`;
}

/** @param {string} time in RFC 3339 */
export function unixSeconds(time) {
  return Date.parse(time) / 1000;
}

/** @param {number} time in Unix seconds */
export function clock(time) {
  return Number.isFinite(time) ? seconds.format(time * 1000) : NONE;
}

/** @param {number} time in Unix seconds */
export function clockMinutes(time) {
  return minutes.format(time * 1000);
}

/** @param {string} time in RFC 3339 */
export function ago(time) {
  const elapsed = Date.now() / 1000 - unixSeconds(time);
  if (elapsed < 60) {
    return "just now";
  }
  if (elapsed < 3600) {
    return `${Math.floor(elapsed / 60)} min ago`;
  }
  if (elapsed < 86_400) {
    return `${Math.floor(elapsed / 3600)} h ago`;
  }
  return `${plural(Math.floor(elapsed / 86_400), "day")} ago`;
}

/** @param {string} text */
export function capitalized(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/**
 * Quotes a word for a shell if it needs that, since a client may have chosen a request's id.
 *
 * @param {string} word
 */
export function shellWord(word) {
  return /^[\w.-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
