// Quantities as people read them.

function scaled(value, units, digits = 3) {
  if (value == null) return "–";
  const step = Math.min(units.length - 1, Math.floor(Math.log10(Math.max(1, Math.abs(value))) / 3));
  return `${Number((value / 1000 ** step).toPrecision(digits))} ${units[step]}`;
}

export const duration = (nanos, digits) => scaled(nanos, ["ns", "µs", "ms", "s"], digits);

export const rate = (bps) => scaled(bps, ["bit/s", "kbit/s", "Mbit/s", "Gbit/s"]);

export const clock = (millis) => new Date(millis).toLocaleTimeString("en-GB");

export const words = (name) => name.replaceAll("_", " ");

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** Messages set names between backticks, for terminals. */
export const prose = (text) => text.replace(/`([^`]*)`/g, "“$1”");

export const problem = ({ cause, remedy }) => prose(`${cause}. To mend it: ${remedy}`);
