// Turns the host's counts of traffic into evenly spaced samples that a chart can draw.

/** @import { Point, Traffic } from "./types.js" */

/**
 * @typedef {object} Axis The times that a chart covers, in Unix seconds.
 * @property {number[]} times the start of each sample
 * @property {number} step
 * @property {number} now
 *
 * @typedef {object} Sample
 * @property {number} rate requests a second
 * @property {number | null} errorPercent
 * @property {number | null} p50
 * @property {number | null} p99
 */

const SAMPLES = 60;

/**
 * The interval that is in progress is too short to give a steady rate, so it is counted as part of
 * the sample before it.
 *
 * @param {Traffic} traffic
 * @param {number} seconds
 * @returns {Axis}
 */
export function timeAxis({ now, interval_seconds: interval }, seconds) {
  const step = Math.ceil(seconds / SAMPLES / interval) * interval;
  const steps = Math.round(seconds / step);
  const last = Math.floor((now - interval) / step) * step;
  const times = Array.from({ length: steps + 1 }, (_, index) => last - (steps - index) * step);
  return { times, step, now };
}

/**
 * @param {Point[]} points
 * @param {Axis} axis
 * @returns {Sample[]} one for each of the axis's times
 */
export function resample(points, { times, step, now }) {
  const last = times.length - 1;
  /** @type {Point[][]} */
  const groups = times.map(() => []);
  for (const point of points) {
    const index = Math.floor((point.time - times[0]) / step);
    groups[Math.min(index, last)]?.push(point);
  }
  // `now` is rounded down, so on average half a second more has passed.
  const lastSeconds = now + 0.5 - times[last];
  return groups.map((group, index) => merge(group, index === last ? lastSeconds : step));
}

/**
 * Percentiles cannot be added up. The median is the mean of the intervals' medians, weighted by
 * their requests, and the 99th percentile is the highest, so that a spike is never smoothed away.
 *
 * @param {Point[]} points
 * @param {number} seconds
 * @returns {Sample}
 */
function merge(points, seconds) {
  /** @param {(point: Point) => number} value */
  const sum = (value) => points.reduce((total, point) => total + value(point), 0);
  const requests = sum((point) => point.requests);
  if (requests === 0) {
    return { rate: 0, errorPercent: null, p50: null, p99: null };
  }
  return {
    rate: requests / seconds,
    errorPercent: (100 * sum((point) => point.errors)) / requests,
    p50: sum((point) => (point.p50_ms ?? 0) * point.requests) / requests,
    p99: Math.max(...points.map((point) => point.p99_ms ?? 0)),
  };
}
