// The charts of one stream: panels that share an axis, a zoom and a cursor.

class Charts {
  /**
   * `data` is the unpacked stream. `panels` are {element, height, values}; one with no values
   * shows the probabilities. One with values may have `bands`, as bands.js draws them.
   * One with no height fills its element.
   */
  constructor(stream, data, panels, { onZoom, onPoint }) {
    Object.assign(this, { stream, data, onZoom, onPoint, pointed: null });
    const [min, last] = [data.x[0], data.x.at(-1)];
    const max = last > min ? last : min + Math.max(1, NARROWEST * Math.abs(min));
    this.range = this.whole = { min, max };
    this.plots = panels.map((panel, position) => {
      const hasMarks = position === 0 || !panel.values;
      return new Plot(panel, { hasMarks, hasAxis: position === panels.length - 1 });
    });
    for (const plot of this.plots) followPointer(this, plot);
    this.draw();
    this.watchScreen();
  }

  /** Draw again for another width, colour scheme or density of pixels. */
  watchScreen() {
    const [first] = this.plots;
    this.sizes = new ResizeObserver(() => first.frame.clientWidth === first.width || this.draw());
    this.sizes.observe(first.frame);
    this.ending = new AbortController();
    const watch = (query) => {
      const changed = () => {
        this.draw();
        watch(query);
      };
      const options = { once: true, signal: this.ending.signal };
      matchMedia(query()).addEventListener("change", changed, options);
    };
    watch(() => "(prefers-color-scheme: dark)");
    watch(() => `(resolution: ${devicePixelRatio}dppx)`);
  }

  draw() {
    const { plots, range } = this;
    const [width, theme] = [plots[0].frame.clientWidth, readTheme()];
    const rows = rowsIn(this.data.x, range);
    for (const plot of plots) plot.clear(width, theme);
    const axisWidths = plots.map((plot) => plot.scaleDown(this.valueRange(plot.panel, rows)));
    for (const plot of plots) {
      plot.scaleAcross(range, Math.max(...axisWidths));
      this.drawPanel(plot, rows);
    }
    this.showCursor();
  }

  valueRange(panel, rows) {
    const { values, bands } = panel;
    const extent =
      values && (extentOf(values, rows) ?? extentOf(values, withNeighbours(panel, rows)));
    if (!extent) return { min: 0, max: 1 };
    return withMargins(...(bands ? reachOfBands(bands, rows, ...extent) : extent));
  }

  drawPanel(plot, rows) {
    const { stream, data } = this;
    const { values, bands } = plot.panel;
    const isFirst = plot === this.plots[0];
    const pixelOf = (row) => plot.x.near(data.x[Math.min(row, data.x.length - 1)]);
    if (values) shadeRegimes(plot, pixelOf, stream, { numbered: isFirst });
    else stackProbabilities(plot, data);
    if (bands) drawBands(plot, pixelOf, stream);
    plot.drawLevels();
    if (values) drawLine(plot, data.x, rows);
    else markRefits(plot, pixelOf, stream.refits);
    if (isFirst) markAlerts(plot, pixelOf, stream.alerts);
    if (plot.hasAxis) plot.drawAxis(this.ladder(plot.x));
  }

  ladder(scale) {
    const { dated, times } = this.stream;
    if (dated && isInCalendar(scale.min) && isInCalendar(scale.max)) return timeLadder(scale);
    return numberLadder(scale, times === null ? 0 : -Infinity);
  }

  /** A range of this width, as nearly about `middle` as the stream's ends allow. */
  around(middle, width) {
    const { whole } = this;
    if (width >= whole.max - whole.min) return whole;
    const min = clamp(middle - width / 2, whole.min, whole.max - width);
    // Rounding must not leave the last row out.
    return { min, max: min === whole.max - width ? whole.max : min + width };
  }

  /** Show a range, unless it has too little in it. */
  zoom(range) {
    const { x } = this.data;
    const [from, to] = rowsIn(x, range);
    if (range === this.whole || (to - from >= 2 && x[from] < x[to - 1])) this.show(range);
  }

  show(range) {
    this.range = range;
    this.draw();
    this.onZoom(range === this.whole ? null : range);
  }

  /** Put the cursor on a row, or with null take it away. */
  point(row) {
    if (row === this.pointed) return;
    this.pointed = row;
    this.showCursor();
    this.onPoint(row);
  }

  showCursor() {
    const { data, pointed } = this;
    for (const plot of this.plots) {
      plot.showCursor(data.x[pointed] ?? null, plot.panel.values?.[pointed] ?? null);
    }
  }

  destroy() {
    this.sizes.disconnect();
    this.ending.abort();
    for (const plot of this.plots) plot.destroy();
  }
}
