// Draws line charts in SVG. Positions are percentages, so a chart fits any width unmeasured.

import { h } from "./dom.js";
import { clock, clockMinutes } from "./format.js";

/** @import { Axis } from "./series.js" */

/**
 * @typedef {object} Line
 * @property {string} name
 * @property {string} color a class
 * @property {(number | null)[]} values one for each time, with null for a gap
 *
 * @typedef {object} Chart
 * @property {string} id
 * @property {string} title
 * @property {string} unit
 * @property {(value: number) => string} format
 * @property {Axis} axis
 * @property {number} tickSeconds
 * @property {Line[]} lines
 * @property {{ time: number, label: string }[]} marks oldest first
 * @property {number | null} cursor the time that is being read, if it is not the latest
 * @property {(time: number | null) => void} moveCursor
 */

/** The width, as a percentage, that a mark's label needs on the narrowest chart. */
const LABEL_WIDTH = 24;

/** @type {Record<string, number>} by how many samples each key moves the cursor */
const KEY_STEPS = {
  ArrowLeft: -1,
  ArrowDown: -1,
  ArrowRight: 1,
  ArrowUp: 1,
  PageDown: -10,
  PageUp: 10,
  Home: -Infinity,
  End: Infinity,
};

/** @param {Chart} chart */
export function chartView(chart) {
  const { axis, lines, cursor } = chart;
  const index = cursor === null ? axis.times.length - 1 : indexAt(axis, cursor);
  const top = roundUp(Math.max(0, ...lines.flatMap((line) => line.values.map(Number))));
  return h(
    "figure.card.chart",
    { id: chart.id },
    h(
      "figcaption",
      {},
      h("h3", {}, chart.title, " ", h("span.hint", {}, chart.unit)),
      h("span.hint.readout-time", {}, cursor === null ? "now" : clock(axis.times[index])),
    ),
    h(
      "div.plot",
      sliderAttributes(chart, index),
      h(
        "svg",
        { "aria-hidden": "true" },
        gridView(chart, top),
        marksView(chart),
        stretched(lines.map((line) => lineView(line, top))),
        cursor !== null && cursorView(chart, index, top),
      ),
    ),
    h(
      "ul.legend",
      {},
      lines.map((line) =>
        h(
          "li",
          { key: line.name, class: line.color },
          h("span.swatch"),
          `${line.name} `,
          h("strong", {}, reading(chart, line, index)),
        ),
      ),
    ),
  );
}

/**
 * A small chart with no axes.
 *
 * @param {number[]} values
 * @param {string} label
 */
export function sparkline(values, label) {
  const line = { name: label, color: "good", values };
  return h(
    "svg.sparkline",
    { role: "img", "aria-label": label },
    stretched(lineView(line, Math.max(...values) || 1)),
  );
}

/**
 * To a screen reader and to the keyboard, a plot is a slider that moves through time.
 *
 * @param {Chart} chart
 * @param {number} index
 */
function sliderAttributes(chart, index) {
  const { axis, lines, marks, moveCursor } = chart;
  const { times } = axis;
  const readings = lines.map((line) => `${line.name} ${reading(chart, line, index)}`);
  const marked = marks.filter((mark) => indexAt(axis, mark.time) === index);

  /** @param {number} target */
  function moveTo(target) {
    const time = times[clamp(target, times.length - 1)];
    if (time !== chart.cursor) {
      moveCursor(time);
    }
  }

  /** @param {PointerEvent & { currentTarget: Element }} event */
  function point(event) {
    const { left, width } = event.currentTarget.getBoundingClientRect();
    moveTo(Math.round(((event.clientX - left) / width) * (times.length - 1)));
  }

  /** @param {KeyboardEvent} event */
  function onkeydown(event) {
    if (event.key in KEY_STEPS && !event.altKey && !event.metaKey) {
      event.preventDefault();
      moveTo(index + KEY_STEPS[event.key]);
    }
  }

  return {
    role: "slider",
    tabindex: 0,
    "aria-label": `${chart.title} over time`,
    "aria-valuemin": times[0],
    "aria-valuemax": times.at(-1),
    "aria-valuenow": times[index],
    "aria-valuetext": [clock(times[index]), ...readings, ...marked.map((mark) => mark.label)].join(
      ", ",
    ),
    onkeydown,
    onpointerdown: point,
    onpointermove: point,
    /** @param {PointerEvent} event */
    onpointerleave: (event) => event.pointerType === "mouse" && moveCursor(null),
    onfocus: () => moveTo(index),
    // A redraw may be what took the focus, and it has to end before the next begins.
    onblur: () => queueMicrotask(() => moveCursor(null)),
  };
}

/**
 * @param {Chart} chart
 * @param {number} top
 */
function gridView({ axis, format, tickSeconds }, top) {
  const levels = [0, 0.5, 1].map((fraction) => {
    const y = `${100 - 100 * fraction}%`;
    return [
      h("line", { x1: 0, x2: "100%", y1: y, y2: y }),
      h("text", { x: -8, y, dy: 4, "text-anchor": "end" }, format(top * fraction)),
    ];
  });
  const ticks = axis.times
    .filter((time) => time % tickSeconds === 0)
    .map((time) => {
      const x = `${position(axis, time)}%`;
      return h("text", { x, y: "100%", dy: 18, "text-anchor": "middle" }, clockMinutes(time));
    });
  return h("g.grid", {}, levels, ticks);
}

/**
 * Every mark gets a line. Where labels would overlap, the later one is shown.
 *
 * @param {Chart} chart
 */
function marksView({ axis, marks }) {
  let free = Infinity;
  return [...marks].reverse().map(({ time, label }) => {
    const at = position(axis, time);
    const end = Math.max(at, LABEL_WIDTH / 2);
    const hasLabel = end <= free;
    if (hasLabel) {
      free = end - LABEL_WIDTH;
    }
    return h(
      "g.mark",
      {},
      h("title", {}, `${label} at ${clock(time)}`),
      h("line", { x1: `${at}%`, x2: `${at}%`, y1: -6, y2: "100%" }),
      hasLabel && h("text", { x: `${end}%`, dx: 4, y: -11, "text-anchor": "end" }, label),
    );
  });
}

/**
 * A drawing of 100 by 100 units that fills its parent.
 *
 * @param {import("./dom.js").Content} content
 */
function stretched(content) {
  return h("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none" }, content);
}

/**
 * @param {Line} line
 * @param {number} top
 */
function lineView({ name, color, values }, top) {
  let stroke = "";
  let area = "";
  let dots = "";
  values.forEach((value, index) => {
    if (value === null) {
      return;
    }
    const x = ((100 * index) / (values.length - 1)).toFixed(2);
    const y = (100 - (100 * value) / top).toFixed(2);
    const isFirst = (values[index - 1] ?? null) === null;
    const isLast = (values[index + 1] ?? null) === null;
    stroke += `${isFirst ? "M" : "L"}${x} ${y}`;
    // A segment of no length still has round ends, so a lone value is a dot.
    dots += isFirst && isLast ? `M${x} ${y}h0` : "";
    area += `${isFirst ? `M${x} 100` : ""}L${x} ${y}${isLast ? "V100Z" : ""}`;
  });
  return h(
    "g.series",
    { key: name, class: color },
    h("path.area", { d: area }),
    h("path.line", { d: stroke }),
    h("path.line.dots", { d: dots }),
  );
}

/**
 * @param {Chart} chart
 * @param {number} index
 * @param {number} top
 */
function cursorView({ axis, lines }, index, top) {
  const x = `${position(axis, axis.times[index])}%`;
  const dots = lines.map(({ color, values }) => {
    const value = values[index];
    return (
      value !== null &&
      h("circle", { class: color, cx: x, cy: `${100 - (100 * value) / top}%`, r: 4 })
    );
  });
  return h("g.cursor", {}, h("line", { x1: x, x2: x, y1: 0, y2: "100%" }), dots);
}

/**
 * @param {Chart} chart
 * @param {Line} line
 * @param {number} index
 */
function reading({ format }, { values }, index) {
  const value = values[index];
  return value === null ? "idle" : format(value);
}

/**
 * @param {Axis} axis
 * @param {number} time
 * @returns {number} a percentage of the width
 */
function position({ times, step }, time) {
  return clamp((100 * (time - times[0])) / (step * (times.length - 1)), 100);
}

/**
 * @param {Axis} axis
 * @param {number} time
 */
function indexAt({ times, step }, time) {
  return clamp(Math.floor((time - times[0]) / step), times.length - 1);
}

/**
 * @param {number} value
 * @param {number} most
 */
function clamp(value, most) {
  return Math.max(0, Math.min(value, most));
}

/**
 * The next number up that is round, and whose half is round too.
 *
 * @param {number} value
 */
function roundUp(value) {
  if (value === 0) {
    return 1;
  }
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 1.2, 1.6, 2, 3, 4, 6, 8].find((factor) => factor * power >= value) ?? 10);
}
