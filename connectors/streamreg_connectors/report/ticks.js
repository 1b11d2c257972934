// Round ticks for numbers and for times. A tick is {value, lines}, with the lines of its label.
// A ladder yields ever finer steps, each with its `size` and its `ticks` in a scale's range.

/** The finest ticks that `fit` and are `room` pixels apart, or closer if it takes that for two. */
function chooseTicks(ladder, scale, room, fit) {
  let chosen = [];
  for (const { size, ticks } of ladder) {
    if (chosen.length >= 2 && scale.length(size) < room) break;
    if (!fit(ticks)) return chosen.length ? chosen : ticks.slice(0, 1);
    chosen = ticks;
  }
  return chosen;
}

/** Steps of 5, 2 and 1 times each power of ten from `highest` to `lowest`, and their multiples. */
function* decimalSteps({ min, max }, highest, lowest) {
  for (let power = Math.min(highest, 307); power >= Math.max(lowest, -322); power--) {
    for (const digit of [5, 2, 1]) {
      // Read from text, three tenths is 0.3, where a product would be 0.30000000000000004.
      const multiple = (count) => Number(`${count * digit}e${power}`);
      const [size, values] = [multiple(1), []];
      if (Math.max(-min, max) / size > Number.MAX_SAFE_INTEGER / 2 / digit) return;
      for (let count = Math.floor(min / size); multiple(count) <= max; count++) {
        if (multiple(count) >= min) values.push(multiple(count));
      }
      yield { size, power, values };
    }
  }
}

/** Labels for multiples of ten to this `power`, all in one notation. */
function numberLabels(values, power) {
  const largest = Math.max(0, ...values.map(Math.abs));
  const figures = Math.floor(Math.log10(largest)) - power + 1;
  const label = (value) => {
    if (value === 0) return "0";
    if (largest < 1e-4 || largest >= 1e15) return value.toExponential().replace("+", "");
    if (largest < 1e5 || figures > 4) return PLAIN.format(value);
    // A change's words have the metric prefixes.
    return PREFIXED.format(value).replace("K", "k").replace("B", "G");
  };
  return values.map(label);
}
const PLAIN = new Intl.NumberFormat("en", { maximumSignificantDigits: 16 });
const PREFIXED = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });

/** `lowest` is the power of ten of the finest step: 0 for rows. */
function* numberLadder(scale, lowest = -Infinity) {
  const highest = Math.ceil(Math.log10(scale.half));
  for (const { size, power, values } of decimalSteps(scale, Math.max(highest, lowest), lowest)) {
    const labels = numberLabels(values, power);
    yield { size, ticks: values.map((value, at) => ({ value, lines: [labels[at]] })) };
  }
}

// Times are seconds since 1970. They are labelled as in UTC, whatever the reader's zone.
const [MINUTE, HOUR, DAY, MONTH] = [60, 3600, 86400, 2629800];
const FIRST_MONDAY = 4 * DAY;
const MONTH_NAMES = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const YEAR_STEPS = [5000, 2000, 1000, 500, 200, 100, 50, 20, 10, 5, 2, 1];
const MONTH_STEPS = [...YEAR_STEPS.map((years) => 12 * years), 6, 3, 2, 1];
const EVEN_STEPS = [
  [DAY, [14, 7, 2, 1]],
  [HOUR, [12, 6, 3, 2, 1]],
  [MINUTE, [30, 15, 10, 5, 2, 1]],
  [1, [30, 15, 10, 5, 2, 1]],
].flatMap(([unit, counts]) => counts.map((count) => count * unit));

/** Whether a time is in the years 1 to 9999. */
const isInCalendar = (seconds) => seconds >= -62135596800 && seconds < 253402300800;

/** A time's label among steps of this size, and the larger part that the label leaves out. */
function timeLabel(seconds, size, decimals) {
  const whole = Math.floor(seconds);
  const [date, clock] = new Date(1000 * whole).toISOString().split("T");
  const [year, month, day] = date.split("-").map(Number);
  if (size >= 12 * MONTH) return [`${year}`];
  if (size >= MONTH) return [MONTH_NAMES[month - 1], `${year}`];
  if (size >= DAY) return [`${day} ${MONTH_NAMES[month - 1]}`, `${year}`];
  if (size >= MINUTE) return [clock.slice(0, 5), date];
  return [clock.slice(0, 8) + (seconds - whole).toFixed(decimals).slice(1), date];
}

function monthStarts({ min, max }, months) {
  const first = new Date(1000 * min);
  const startOf = (month) => new Date(0).setUTCFullYear(0, month, 1) / 1000;
  const [from, values] = [12 * first.getUTCFullYear() + first.getUTCMonth(), []];
  for (let month = from - (from % months); startOf(month) <= max; month += months) {
    if (startOf(month) >= min) values.push(startOf(month));
  }
  return values;
}

function evenTimes({ min, max }, size) {
  const [origin, values] = [size >= 7 * DAY ? FIRST_MONDAY : 0, []];
  const first = origin + size * Math.ceil((min - origin) / size);
  for (let time = first; time <= max; time += size) values.push(time);
  return values;
}

function* timeLadder(scale) {
  const step = (size, values, decimals = 0) => {
    const labels = values.map((value) => timeLabel(value, size, decimals));
    const ticks = labels.map(([own, larger], at) => {
      // The year or the date is given once, under its first tick.
      return { value: values[at], lines: larger === labels[at - 1]?.[1] ? [own] : [own, larger] };
    });
    return { size, ticks };
  };
  for (const months of MONTH_STEPS) yield step(months * MONTH, monthStarts(scale, months));
  for (const size of EVEN_STEPS) yield step(size, evenTimes(scale, size));
  for (const { size, power, values } of decimalSteps(scale, -1, -6)) {
    yield step(size, values, -power);
  }
}
