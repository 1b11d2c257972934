// What the parts of the live page have in common: requests, times, and lists that keep their focus.

const PATIENCE_MS = 15000;
const MARKS = { open: "page open", return: "returned", past: "paged nobody" };
const byId = (id) => document.getElementById(id);
/** The service's clock less the browser's, in seconds. */
let skew = 0;

function queryOf(fields) {
  const given = Object.entries(fields).filter(([, value]) => value != null);
  return `?${given.map(([name, value]) => `${name}=${encodeURIComponent(value)}`).join("&")}`;
}

/** Asks one route, and gives up a request when the next is made. */
class Route {
  constructor(name) {
    Object.assign(this, { name, latest: null });
  }

  /** Gives {data}, or {error, status}; or null, if a later request has taken its place. */
  async ask(fields) {
    this.latest?.abort();
    const own = (this.latest = new AbortController());
    const timer = setTimeout(() => own.abort(), PATIENCE_MS);
    // A relative address would take over a login in the page's own, which `fetch` refuses.
    const base = location.origin + location.pathname;
    const address = new URL(`live/${this.name}${queryOf(fields)}`, base);
    let answer = { error: "The service does not answer; retrying.", status: 0 };
    try {
      const response = await fetch(address, { signal: own.signal });
      const { status, ok } = response;
      if ([401, 403].includes(status)) answer = { error: "Reload the page to log in.", status };
      const body = await response.json();
      if (ok || body.error) answer = ok ? { data: body } : { error: body.error, status };
    } catch {
      // No answer, or a proxy's own page in place of one.
    }
    clearTimeout(timer);
    return own === this.latest ? answer : null;
  }
}

/** Leaves the same text alone, so that a selection lasts and a screen reader says it once. */
function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/** In UTC, and with its day unless that is today. */
function clockTime(seconds, withDay = false) {
  const date = new Date(Math.round(seconds * 1000));
  if (!(Math.abs(date.getUTCFullYear() - 5000) < 5000)) return `time ${seconds}`;
  const [day, time] = date.toISOString().slice(0, 19).split("T");
  const isToday = new Date(Date.now() + 1000 * skew).toISOString().startsWith(day);
  return isToday && !withDay ? time : `${day} ${time}`;
}

function ago(seconds) {
  const age = Date.now() / 1000 + skew - seconds;
  const units = [[86400, "day"], [3600, "hour"], [60, "minute"]];
  const [length, unit] = units.find(([each]) => age >= (each === 60 ? 1 : 2) * each) ?? [];
  return unit ? `${counted(Math.floor(age / length), unit)} ago` : age > -60 ? "just now" : "";
}

function showAges() {
  for (const age of document.querySelectorAll("[data-at]")) {
    const text = ago(Number(age.dataset.at));
    if (age.textContent !== text) age.textContent = text;
  }
}

function mark(state) {
  return state ? [" ", element("span", { className: `mark ${state}` }, MARKS[state])] : [];
}

/** A key's name, and the labels that follow it as Prometheus writes them. */
function splitKey(key) {
  const brace = key.endsWith("}") ? key.indexOf("{") : -1;
  return brace > 0 ? [key.slice(0, brace), key.slice(brace + 1, -1)] : [key, ""];
}

/** A link to a stream. It names the source only where there are several. */
function streamLink({ stream, source }, withSource, words, ...rest) {
  const [name, labels] = splitKey(stream);
  // A line may break after each label.
  const under = labels.split(/(?<=",)/).filter(Boolean).flatMap((label) => [label, element("wbr")]);
  if (withSource) under.push(labels ? ` in ${source}` : `in ${source}`);
  const title = element("b", {}, element("bdi", {}, name));
  const what = element("span", { className: "what" }, title, ...words);
  what.append(element("small", {}, ...under));
  const href = queryOf({ stream, source: withSource ? source : null });
  const link = element("a", { href }, what, ...rest);
  Object.assign(link.dataset, { stream, source });
  return link;
}

function whenOf({ since, changeIndex, time, raised }) {
  const start = since === null ? `row ${changeIndex.toLocaleString("en")}` : clockTime(since);
  const age = element("span");
  if (since ?? time ?? raised) age.dataset.at = since ?? time ?? raised;
  return element("span", { className: "when" }, element("span", {}, `since ${start}`), age);
}

/** Show `items` in a list. Those that it has already stay as they are, and so does the focus. */
function fill(list, items, make, identify = JSON.stringify) {
  const old = new Map([...list.children].map((row) => [row.dataset.item, row]));
  const focused = list.contains(document.activeElement) && document.activeElement.parentElement;
  const rows = items.map((item) => {
    const text = JSON.stringify(item);
    const row = old.get(text) ?? element("li", {}, make(item));
    old.delete(text);
    Object.assign(row.dataset, { item: text, id: identify(item) });
    return row;
  });
  const place = [...list.children].indexOf(focused);
  for (const row of old.values()) row.remove();
  rows.forEach((row, at) => {
    if (row !== list.children[at]) list.insertBefore(row, list.children[at]);
  });
  const same = focused && rows.find((row) => row.dataset.id === focused.dataset.id);
  const kept = same ?? rows[Math.min(place, rows.length - 1)];
  for (const row of rows) row.firstChild.tabIndex = row === (kept || rows[0]) ? 0 : -1;
  if (kept) kept.firstChild.focus({ preventScroll: true });
  showAges();
}

/** A list is one stop for Tab, and the arrow keys move within it. */
function moveInList(event) {
  const rows = [...event.currentTarget.children];
  const at = rows.indexOf(event.target.parentElement);
  const moves = { ArrowDown: at + 1, ArrowRight: at + 1, ArrowUp: at - 1, ArrowLeft: at - 1 };
  const row = rows[{ ...moves, Home: 0, End: rows.length - 1 }[event.key]];
  if (!row || isShortcut(event)) return;
  event.preventDefault();
  for (const each of rows) each.firstChild.tabIndex = each === row ? 0 : -1;
  row.firstChild.focus();
}
