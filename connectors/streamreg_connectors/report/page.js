// One card for each stream, drawn only while it is near the screen.

const report = JSON.parse(document.getElementById("report").textContent);
const TRANSFORMS = {
  diff: "Difference",
  log: "Logarithm",
  log_return: "Log return",
  rate: "Rate",
  log_realized_variance: "Log realised variance",
};

/** Undo `_Arrays.add` of page.py. */
async function unpack(number, Type) {
  const text = atob(report.arrays[number]);
  const packed = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) packed[at] = text.charCodeAt(at);
  const inflated = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(inflated).arrayBuffer());
  const [bytes, size] = [new Uint8Array(planes.length), Type.BYTES_PER_ELEMENT];
  for (let plane = 0, from = 0; plane < size; plane++) {
    for (let to = plane; to < bytes.length; to += size) bytes[to] = planes[from++];
  }
  return new Type(bytes.buffer);
}

async function unpackValues({ array, origin, unit }) {
  const scaled = await unpack(array, Float32Array);
  const values = new Array(scaled.length);
  for (let at = 0; at < scaled.length; at++) {
    const value = 2 * (origin / 2 + (unit / 2) * scaled[at]);
    // Single precision brings a zero back as a crumb of the origin.
    const isZero = Math.abs(value) < 2 ** -23 * Math.abs(origin);
    values[at] = Number.isNaN(value) ? null : isZero ? 0 : finite(value);
  }
  return plottable(values, origin, unit);
}

/** Of the series in which regimes are found, where that is not the original. */
function watchedTitle({ transform, cycle }) {
  const named = cycle ? `its cycle (${cycle}), once that was learnt` : "the cycle that it had for a time";
  if (transform === "none") return `Without ${named}`;
  return TRANSFORMS[transform] + (cycle ? `, without ${named}` : "");
}

class Card {
  constructor(stream) {
    Object.assign(this, { stream, column: 0, range: null, charts: null, turn: 0 });
    const facts = [counted(stream.length, "observation")];
    facts.push(counted(stream.columns[0].regimes.length, "regime"));
    if (report.live) facts.push(counted(stream.alerts.length, "alert"));
    if (stream.heldBack) facts.push(`${counted(stream.heldBack, "change")} held back`);
    if (report.live) facts.push(counted(stream.refits.length, "refit"));
    if (stream.cycle) facts.push(`cycle: ${stream.cycle}`);
    this.reset = element("button", { disabled: true }, "Show all");
    this.reset.onclick = () => this.charts.zoom(this.charts.whole);
    const heading = element(
      "div",
      { className: "heading" },
      element("h2", {}, stream.name),
      element("span", { className: "facts" }, facts.join(" \u00b7 ")),
      this.reset,
    );
    if (stream.columns.length > 1) heading.append(this.columnPicker());
    this.body = element("div");
    this.element = element("section", { className: "waiting" }, heading, this.body);
  }

  columnPicker() {
    const options = this.stream.columns.map(({ name }) => element("option", {}, name));
    const picker = element("select", { ariaLabel: "Column" }, ...options);
    picker.onchange = () => {
      this.column = picker.selectedIndex;
      this.draw();
    };
    return picker;
  }

  async axis() {
    const { times, length } = this.stream;
    if (times !== null) return unpack(times, Float64Array);
    return new Float64Array(length).map((_, index) => index);
  }

  async draw() {
    const { stream } = this;
    const column = stream.columns[this.column];
    const turn = ++this.turn;
    const [x, candidates, probabilities, values, transformed] = await Promise.all([
      this.axis(),
      unpack(stream.candidates, Int32Array),
      unpack(stream.probabilities, Uint8Array),
      unpackValues(column.values),
      column.transformed && unpackValues(column.transformed),
    ]);
    if (turn !== this.turn) return;
    this.charts?.destroy();
    this.data = { x, candidates, probabilities };
    this.timeLength = this.isoLength();

    const panels = [{ title: column.name, height: transformed ? 200 : 230, ...values }];
    if (transformed) panels.push({ title: watchedTitle(stream), height: 130, ...transformed });
    const knowledge = report.live ? "as known at the time" : "given all the data";
    panels.push({ title: `Regime probabilities, ${knowledge}`, height: 112 });
    const readout = element("p", { className: "readout" });
    const holder = element("div", { role: "application", tabIndex: 0 });
    holder.ariaLabel = `Charts of ${stream.name}. Arrows read values; plus, minus and 0 zoom.`;
    followKeys(holder, readout, () => this.charts);
    for (const panel of panels) {
      panel.element = element("div", { role: "img", ariaLabel: `Chart: ${panel.title}` });
      if (panel.title !== stream.name) holder.append(element("h3", {}, panel.title));
      holder.append(panel.element);
    }
    this.body.replaceChildren(holder, readout, this.regimeTable(column));
    if (stream.alerts.length) this.body.append(this.alertList(column));
    this.charts = new Charts(stream, this.data, panels, {
      onZoom: (range) => {
        this.range = range;
        this.reset.disabled = range === null;
      },
      onPoint: (index) => readout.replaceChildren(...this.describe(index, panels)),
    });
    if (this.range) this.charts.zoom(this.range);
    this.element.className = "";
    this.element.style.minHeight = "";
  }

  /** Free the canvases and the arrays, and keep the card's place on the page. */
  release() {
    this.turn++;
    if (this.charts === null) return;
    if (!this.element.hidden) this.element.style.minHeight = getComputedStyle(this.element).height;
    this.charts.destroy();
    this.charts = this.data = null;
    this.body.replaceChildren();
  }

  /** How much of an ISO 8601 time this stream needs: the day, the second or the millisecond. */
  isoLength() {
    const { x } = this.data;
    return x.every((time) => time % 86400 === 0) ? 10 : x.every(Number.isInteger) ? 19 : 23;
  }

  when(index) {
    const time = this.data.x[index];
    if (!this.stream.dated) return time.toLocaleString("en", { maximumFractionDigits: 6 });
    const date = new Date(Math.round(time * 1000));
    return date.toISOString().slice(0, this.timeLength).replace("T", " ");
  }

  describe(index, panels) {
    if (index == null) return [];
    const { x, candidates, probabilities } = this.data;
    const parts = [this.when(index)];
    for (const { title, values, figures } of panels.slice(0, -1)) {
      const value = values[index] === null ? "missing" : +values[index].toPrecision(figures + 1);
      parts.push(` \u00b7 ${title} ${value}`);
    }
    for (let at = index; at < candidates.length; at += x.length) {
      const percent = Math.round(probabilities[at] / 2.55);
      if (candidates[at] >= 0 && percent > 0) {
        parts.push(" \u00b7 regime ", regimeLabel(candidates[at]), `: ${percent}%`);
      }
    }
    return parts;
  }

  regimeTable({ regimes }) {
    return table(
      "regimes",
      ["Regime", "In words", "Level", "Spread", "Share of time", "Stays", "Typical duration"],
      regimes.map(({ regime, words, level, spread, share, stays, duration }) => {
        return [regimeLabel(regime), words, level, spread, share, stays, duration];
      }),
    );
  }

  alertList({ changes }) {
    const { alerts } = this.stream;
    const summary = element("summary", {}, counted(alerts.length, "alert"));
    const list = element("details", { open: this.alertsOpen ?? false }, summary);
    const fill = () => {
      this.alertsOpen = list.open;
      if (!list.open || list.children.length > 1 || this.data === null) return;
      const rows = alerts.map((alert, position) => [
        element("button", { onclick: () => this.zoomTo(alert) }, this.when(alert.index)),
        element(
          "span",
          {},
          regimeLabel(alert.previous),
          " \u2192 ",
          regimeLabel(alert.regime),
          alert.isNew ? " (new)" : "",
        ),
        this.when(alert.start),
        counted(alert.index - alert.start, "observation"),
        ...Object.values(changes).map((cells) => cells[position]),
        alert.probability.toFixed(3),
      ]);
      const headings = ["Alert", "Change", "Estimated start", "Delay", ...Object.keys(changes)];
      list.append(table("alerts", [...headings, "Probability"], rows));
    };
    list.ontoggle = fill;
    return list;
  }

  async zoomTo({ start, index }) {
    this.element.hidden = false;
    this.element.scrollIntoView({ block: "start" });
    const x = this.data?.x ?? (await this.axis());
    const margin = Math.max(60, 3 * (index - start));
    const [min, max] = [x[Math.max(0, start - margin)], x[Math.min(x.length - 1, index + margin)]];
    // A card that was out of sight is drawn soon, and takes this range then.
    if (this.charts) this.charts.zoom({ min, max });
    else this.range = { min, max };
  }
}

function start() {
  const cards = new Map(report.streams.map((stream) => new Card(stream)).map((c) => [c.element, c]));
  const [main, search, byChanges] = ["main", "#search", "#by-changes"].map((selector) =>
    document.querySelector(selector),
  );
  const total = (count) => report.streams.reduce((sum, stream) => sum + count(stream), 0);
  const totals = [counted(cards.size, "stream"), counted(total((s) => s.length), "observation")];
  if (report.live) totals.push(counted(total((s) => s.alerts.length), "alert"));
  const heldBack = total((s) => s.heldBack);
  if (heldBack) totals.push(`${counted(heldBack, "change")} held back`);
  if (report.ignored) totals.push(`${counted(report.ignored, "stream")} ignored`);
  if (report.zoned) totals.push("times in UTC");
  document.getElementById("totals").textContent = totals.join(" \u00b7 ");
  document.getElementById("finder").hidden = cards.size < 4;
  for (const entry of document.querySelectorAll("#legend .live")) entry.hidden = !report.live;

  const inOrder = [...cards.values()];
  const changes = listChanges(report.lists, (line) => inOrder[line.stream].zoomTo(line));
  // Among many streams, the list is the way in.
  if (cards.size > 1) document.getElementById("finder").before(changes);

  function arrange() {
    const ordered = [...cards.values()];
    if (byChanges.checked) ordered.sort((a, b) => b.stream.starts.length - a.stream.starts.length);
    for (const card of ordered) main.append(card.element);
  }
  byChanges.onchange = arrange;
  search.oninput = () => {
    for (const { element, stream } of cards.values()) {
      element.hidden = !stream.name.toLowerCase().includes(search.value.toLowerCase());
    }
    const shown = [...cards.keys()].filter((section) => !section.hidden).length;
    document.getElementById("shown").textContent = search.value ? counted(shown, "stream") : "";
  };
  arrange();

  const watcher = new IntersectionObserver(
    (entries) => {
      for (const { target, isIntersecting } of entries) {
        if (isIntersecting) cards.get(target).draw();
        else cards.get(target).release();
      }
    },
    { rootMargin: "900px 0px" },
  );
  for (const section of cards.keys()) watcher.observe(section);
}

start();
