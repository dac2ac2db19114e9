// Round ticks for an axis. Each function returns about `most` of {value, label} between `low` and `high`, or fewer.
import { magnitude, toPlace } from "./page-format.js";

const [SECOND, MINUTE, HOUR, DAY] = [1e3, 60e3, 3600e3, 86400e3];
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const CLOCK_STEPS = [
  [1, [1, 2, 5, 10, 20, 50, 100, 200, 500]],
  [SECOND, [1, 2, 5, 10, 15, 30]],
  [MINUTE, [1, 2, 5, 10, 15, 30]],
  [HOUR, [1, 2, 3, 6, 12]],
  [DAY, [1, 2, 4, 7, 14]],
].flatMap(([unit, factors]) => factors.map((factor) => factor * unit));

function roundStep(least) {
  const unit = Number(`1e${magnitude(least)}`);
  return unit * [1, 2, 5, 10].find((factor) => factor * unit >= least);
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

export function numberTicks(low, high, most) {
  const step = roundStep((high - low) / most);
  return multiples(low, high, step).map((value) => ({ value, label: toPlace(value, magnitude(step * 1.1)) }));
}

const dayAndMonth = (date) => `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
export const fullDate = (time) => `${dayAndMonth(new Date(time))} ${new Date(time).getUTCFullYear()}`;

/** Times are milliseconds since 1970, and labels are in UTC. */
export function dateTicks(low, high, most) {
  const step = CLOCK_STEPS.find((candidate) => candidate >= (high - low) / most);
  if (!step) return monthTicks(low, high, most);
  const length = step < SECOND ? 12 : step < MINUTE ? 8 : 5;
  const label = (date) => (date % DAY ? date.toISOString().split("T")[1].slice(0, length) : dayAndMonth(date));
  return multiples(low, high, step).map((value) => ({ value, label: label(new Date(value)) }));
}

function monthTicks(low, high, most) {
  const [first, last] = [new Date(low), new Date(high)].map((date) => 12 * date.getUTCFullYear() + date.getUTCMonth());
  const least = (last - first) / most;
  const step = [1, 2, 3, 6, 12].find((months) => months >= least) ?? 12 * roundStep(least / 12);
  const tick = (month) => ({
    value: new Date(0).setUTCFullYear(0, month),
    label: month % 12 ? MONTHS[month % 12] : String(month / 12),
  });
  return multiples(first, last, step).map(tick).filter(({ value }) => value >= low);
}
