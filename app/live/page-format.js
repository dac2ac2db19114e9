// Numbers and states in words.
export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const whole = (value) => Math.round(value).toLocaleString("en");
export const count = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

/** The word for each state of a party, the most worrying first. */
export const STATES = {
  lost: "lost", behind: "late", waiting: "waiting", connected: "connected", unseen: "unseen", ended: "ended",
};

export function bytes(value) {
  if (value < 999.5) return `${value < 10 ? Number(value.toFixed(1)) : Math.round(value)} B`;
  const power = Math.min(Math.floor(Math.log10(value / 0.9995) / 3), 4);
  return `${(value / 1000 ** power).toPrecision(3)} ${" kMGT"[power]}B`;
}

export const rate = (value) => `${bytes(value)}/s`;

/** The power of ten of a number's first digit. */
export const magnitude = (value) => Number(value.toExponential().split("e")[1]);

/** Write a number down to the digit of 10^place, with an exponent if it would otherwise be long. */
export function toPlace(value, place) {
  if (!Number.isFinite(value)) return "–";
  if (Math.abs(value) < 10 ** place / 2) value = 0;
  const size = magnitude(value);
  const plain = size < 10 && place > -8;
  const digits = Math.min(Math.max(plain ? -place : size - place, 0), 16);
  const text = plain ? value.toFixed(digits) : value ? value.toExponential(digits).replace("e+", "e") : "0";
  return text.replaceAll("-", "−");
}
