// From values to pixels and back, and from a range of an axis to the rows in it.

// Doubles leave no room for ticks in a range that is a smaller share of its ends than this.
const NARROWEST = 1e-13;
// A canvas leaves out a path that reaches very far beyond it.
const FARTHEST = 1e5;

const clamp = (value, least, most) => Math.max(least, Math.min(most, value));
const finite = (value) => clamp(value, -Number.MAX_VALUE, Number.MAX_VALUE);

/** The first position in the sorted `values` that holds `limit` or more. */
function firstAtLeast(values, limit) {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (values[middle] < limit) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The rows of the sorted `x` that are in a range, as [first, one past the last]. */
function rowsIn(x, { min, max }) {
  let end = firstAtLeast(x, max);
  while (x[end] === max) end++;
  return [firstAtLeast(x, min), end];
}

/** The least and the greatest of the values in these rows, or null if all are missing. */
function extentOf(values, [from, to]) {
  let [min, max] = [Infinity, -Infinity];
  for (let row = from; row < to; row++) {
    const value = values[row];
    if (value === null) continue;
    if (value < min) min = value;
    if (value > max) max = value;
  }
  return min <= max ? [min, max] : null;
}

/** A range for values from `min` to `max`. Its top has room for the regimes' numbers. */
function withMargins(min, max) {
  const size = Math.max(Math.abs(min), Math.abs(max));
  const usual = min === max ? 0.06 * (size || 1) : 0.06 * max - 0.06 * min;
  const margin = Math.max(usual, NARROWEST * size, 1e-320);
  return { min: finite(min - margin), max: finite(max + 2.5 * margin) };
}

/** Puts `min` at the pixel `from` and `max` at `to`. It works in halves, which cannot overflow. */
class Scale {
  constructor({ min, max }, from, to) {
    Object.assign(this, { min, max, from, to, half: max / 2 - min / 2 });
  }

  pixel(value) {
    return this.from + ((value / 2 - this.min / 2) / this.half) * (this.to - this.from);
  }

  /** The pixel, or for a value far out of sight one that a canvas can draw to. */
  near(value) {
    return clamp(this.pixel(value), -FARTHEST, FARTHEST);
  }

  value(pixel) {
    return 2 * (this.min / 2 + ((pixel - this.from) / (this.to - this.from)) * this.half);
  }

  /** How many pixels a step of this size takes. */
  length(size) {
    return (size / 2 / this.half) * Math.abs(this.to - this.from);
  }
}
