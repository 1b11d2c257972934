// The stream that the address names: its changes, its chart and its regimes.

class StreamView {
  /** `onChoose` takes another source or column, and `onLabel` a search for a label. */
  constructor({ onChoose, onLabel }) {
    Object.assign(this, { route: new Route("stream"), onLabel, wanted: {}, charts: null });
    const chart = byId("chart");
    byId("source").onchange = ({ target }) => onChoose({ source: target.value, column: null });
    byId("column").onchange = ({ target }) => onChoose({ column: target.selectedIndex });
    byId("show-all").onclick = () => this.charts.zoom(this.charts.whole);
    byId("to-change").onclick = () => this.zoomTo(this.marked()[0]);
    followKeys(chart, byId("readout"), () => this.charts);
    // A new chart in the middle of a drag would end it.
    chart.onpointerdown = () => (this.isDragging = true);
    for (const name of ["pointerup", "pointercancel", "blur", "contextmenu"]) {
      addEventListener(name, () => (this.isDragging = false));
    }
  }

  /** `wanted` is {stream, source, column}, each null if the address does not give it. */
  open(wanted) {
    const isSame = wanted.stream === this.wanted.stream;
    Object.assign(this, { wanted, column: null });
    byId("stream").hidden = wanted.stream === null;
    document.title = wanted.stream === null ? "streamreg" : `${wanted.stream} \u00b7 streamreg`;
    if (!isSame) {
      Object.assign(this, { range: null, pointed: null });
      this.clear("");
    }
    return this.refresh();
  }

  clear(problem) {
    this.charts?.destroy();
    this.data = this.text = this.charts = null;
    byId("found").hidden = true;
    byId("labels").replaceChildren();
    say("name", this.wanted.stream ?? "");
    say("problem", problem);
  }

  async refresh() {
    const { wanted } = this;
    if (wanted.stream === null) return;
    // The column that the service has chosen stays, whichever changes next.
    const answer = await this.route.ask({ ...wanted, column: wanted.column ?? this.column });
    if (answer === null || wanted !== this.wanted) return;
    if ([400, 404].includes(answer.status)) {
      this.column = null;
      return this.clear(answer.error);
    }
    say("problem", this.data ? "" : (answer.error ?? ""));
    this.trouble = answer.error;
    const text = JSON.stringify(answer.data);
    if (!answer.data || text === this.text || this.isDragging) return;
    Object.assign(this, { data: answer.data, text, column: answer.data.column });
    byId("found").hidden = false;
    this.describe();
    this.draw();
  }

  describe() {
    const { data } = this;
    say("name", data.name || data.stream);
    fill(byId("labels"), data.labels, ([label, value]) => {
      const pair = `${label}=${JSON.stringify(value)}`;
      const title = "Find the streams with this label";
      return element("button", { title, onclick: () => this.onLabel(pair) }, pair);
    });
    fill(byId("own-changes"), data.changes, (change) => this.changeLink(change), ({ id }) => id);
    const facts = [counted(data.observations, "observation"), `in regime ${data.regime}`];
    if (data.cycle) facts.push(`cycle: ${data.cycle}`);
    if (data.heldBack) facts.push(`${counted(data.heldBack, "change")} held back`);
    if (data.warning) facts.push("a change may be under way");
    say("facts", facts.join(" \u00b7 "));
    StreamView.offer(byId("source"), data.sources, data.sources.indexOf(data.source));
    StreamView.offer(byId("column"), data.columns, data.column);
    const shown = data.shown + (data.columns.length > 1 ? `: ${data.columns[data.column]}` : "");
    say("shown-as", `${shown}, by ${data.times ? "time in UTC" : "row"}`);
    say("share", `expected: ${Math.round(100 * data.share)}% of the regime's values`);
    say("notes", this.notes().join(" "));
    byId("chart").ariaLabel = `Chart: ${shown}`;
    const rows = data.regimes.map(({ regime, course, level, spread, observations, visits }) => {
      const label = regimeLabel(regime);
      if (regime === data.regime) label.append(" (now)");
      return [label, course, level, spread, observations.toLocaleString("en"), visits];
    });
    const level = data.cycle ? "Level without cycle" : "Level";
    const headings = ["Regime", "Course", level, "Spread", "Observations", "Stays"];
    const made = table("regimes", headings, rows);
    const scroll = byId("regimes").firstChild;
    if (scroll) scroll.replaceChildren(...made.children);
    else byId("regimes").append(made);
  }

  static offer(picker, names, chosen) {
    picker.hidden = names.length < 2;
    if (JSON.stringify(names) !== JSON.stringify([...picker.options].map(({ value }) => value))) {
      picker.replaceChildren(...names.map((name) => element("option", { value: name }, name)));
    }
    if (picker.selectedIndex !== chosen) picker.selectedIndex = chosen;
  }

  changeLink(change) {
    const words = change.words[0].toUpperCase() + change.words.slice(1);
    const text = this.data.columns.length > 1 ? change.words : words;
    const what = element("span", { className: "what" }, element("b", {}, text));
    what.append(...mark(change.state));
    const link = element("a", { href: "#chart" }, what, whenOf(change));
    link.onclick = (event) => {
      event.preventDefault();
      this.zoomTo(this.marked().find(({ id }) => id === change.id));
    };
    return link;
  }

  /** What the chart cannot show, or shows only roughly. */
  notes() {
    const { indices, values, times, stays, changes, timedFrom, exactFrom, learning } = this.data;
    const notes = [];
    const before = (index) => this.when(Math.min(this.row(index), indices.length - 1));
    if (learning) notes.push("Its cycle is still being learnt, so nothing is expected of it yet.");
    if (values.every((value) => value === null)) return [...notes, "It has no values to draw yet."];
    if (changes[0]?.marked && changes[0].changeIndex < indices[0]) {
      notes.push("Its latest change began before this window.");
    }
    if (stays[0].start > indices[0]) {
      notes.push(`Its regimes before ${before(stays[0].start)} are no longer known.`);
    }
    if (exactFrom > indices[0]) {
      notes.push(`Values before ${before(exactFrom)} are rebuilt from the cycle's history.`);
    }
    if (times && timedFrom > indices[0]) {
      notes.push(`Times before ${before(timedFrom)} are estimated, as if values came evenly.`);
    }
    return notes;
  }

  row(index) {
    return firstAtLeast(this.data.indices, index);
  }

  when(row, withDay = false) {
    const { times, indices } = this.data;
    return times ? clockTime(times[row], withDay) : `row ${indices[row].toLocaleString("en")}`;
  }

  /** The changes whose alerts are in the window, the latest first. */
  marked() {
    const { changes, indices } = this.data;
    return changes.filter(({ marked, index }) => marked && index >= indices[0]);
  }

  draw() {
    const { data } = this;
    if (!data) return;
    const known = data.values.filter((value) => value !== null);
    const { range, pointed } = this;
    this.charts?.destroy();
    this.charts = null;
    byId("drawn").hidden = known.length === 0;
    byId("to-change").disabled = this.marked().length === 0;
    byId("show-all").disabled = true;
    if (known.length === 0) return;

    this.x = data.times ?? data.indices;
    const stream = {
      dated: data.times !== null,
      times: data.times,
      length: this.x.length,
      starts: data.stays.map(({ start }) => this.row(start)),
      path: data.stays.map(({ regime }) => regime),
      alerts: this.marked().map(({ changeIndex, index }) => {
        return { start: this.row(changeIndex), index: this.row(index) };
      }),
    };
    const [least, most] = [Math.min(...known), Math.max(...known)];
    this.panel = {
      element: byId("chart"),
      bands: data.band && { own: data.band, former: data.former },
      ...plottable(data.values, most, most - least || Math.abs(most) || 1),
    };
    this.range = null;
    this.charts = new Charts(stream, { x: this.x }, [this.panel], {
      onZoom: (zoomed) => {
        this.range = zoomed;
        byId("show-all").disabled = zoomed === null;
      },
      onPoint: (row) => this.read(row),
    });
    if (range) this.charts.zoom(range);
    const row = this.row(pointed);
    if (pointed !== null && data.indices[row] === pointed) this.charts.point(row);
    else this.read(null);
  }

  read(row) {
    const { data, panel } = this;
    this.pointed = row == null ? null : data.indices[row];
    if (row == null) return say("readout", "");
    const number = (value) => {
      const rounded = Number(value.toPrecision(panel.figures));
      const size = Math.abs(rounded);
      if (size && (size < 1e-4 || size >= 1e15)) return rounded.toExponential();
      return rounded.toLocaleString("en", { maximumSignificantDigits: 15 });
    };
    const value = data.values[row];
    const parts = [this.when(row, true), " \u00b7 ", value === null ? "missing" : number(value)];
    const stay = data.stays.findLast(({ start }) => start <= data.indices[row]);
    if (stay) parts.push(" \u00b7 regime ", regimeLabel(stay.regime));
    const bands = { " expects": data.band, " \u00b7 the one before,": data.former };
    for (const [words, band] of Object.entries(bands)) {
      const [low, high] = [band?.[0][row], band?.[2][row]];
      if (low != null && high != null) parts.push(`${words} ${number(low)} to ${number(high)}`);
    }
    byId("readout").replaceChildren(...parts);
  }

  zoomTo(change) {
    if (!change || !this.charts) return;
    const [start, end] = [this.row(change.changeIndex), this.row(change.index)];
    const [{ x }, margin] = [this, Math.max(40, 3 * (end - start))];
    const [min, max] = [x[Math.max(0, start - margin)], x[Math.min(x.length - 1, end + margin)]];
    this.charts.zoom({ min, max });
  }
}
