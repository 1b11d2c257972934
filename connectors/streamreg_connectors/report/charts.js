// The charts of one stream: its values shaded by regime, with bands or probabilities.
"use strict";

const PALETTE_SIZE = 8;
const AXIS_WIDTH = 64;
// Room above a chart, in CSS pixels, for the marks of alerts or refits.
const MARK_LANE = 16;
const FONT = "12px system-ui, sans-serif";

const colourName = (regime) => `--regime-${regime % PALETTE_SIZE}`;

function readTheme() {
  const style = getComputedStyle(document.documentElement);
  const read = (name) => style.getPropertyValue(name).trim();
  const palette = Array.from({ length: PALETTE_SIZE }, (_, regime) => read(colourName(regime)));
  const names = ["ink", "line", "faint", "grid", "card", "unnamed", "shade"];
  const theme = Object.fromEntries(names.map((name) => [name, read(`--${name}`)]));
  return { ...theme, colour: (regime) => palette[regime % PALETTE_SIZE] };
}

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

/** Labels with as many figures as it takes to tell the ticks apart. */
function tickLabels(ticks) {
  const largest = Math.max(...ticks.map(Math.abs));
  const step = Math.abs(ticks[1] - ticks[0]) || largest || 1;
  const digits = Math.min(15, Math.max(2, Math.ceil(Math.log10(largest / step || 1)) + 2));
  const plain = largest === 0 || (largest >= 1e-4 && largest < 1e5);
  const notation = plain ? "standard" : largest > 1 && largest < 1e15 ? "compact" : "scientific";
  const format = new Intl.NumberFormat("en", { notation, maximumSignificantDigits: digits });
  // A change's words have the metric prefixes.
  const label = (tick) => format.format(tick).replace("K", "k").replace("B", "G");
  return ticks.map((tick) => (tick === 0 ? "0" : label(tick)));
}

/** A power of ten to divide a panel by. uPlot finds no ticks for very large or small numbers. */
function unitOf(values = []) {
  const largest = values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  const isUsual = largest === 0 || (largest > 1e-3 && largest < 1e12);
  return isUsual ? 1 : 10 ** Math.floor(Math.log10(largest));
}

/** A panel's `values`, which lie within about `unit` of `origin`, and how to draw them. */
function plottable(values, origin, unit) {
  const extraFigures = Math.max(0, Math.ceil(Math.log10(Math.abs(origin) / unit)));
  // A line needs two points in a row, so a series that is mostly gaps is joined across them.
  const alone = (value, at) => value !== null && values[at - 1] === null && values[at + 1] === null;
  const count = (test) => values.reduce((sum, value, at) => sum + test(value, at), 0);
  const sparse = count(alone) > 0.02 * count((value) => value !== null);
  return { values, sparse, figures: Math.min(15, 4 + extraFigures) };
}

// uPlot's table of time ticks: the step in seconds, the label, and a second line for the first
// tick of each year, month, day, hour, minute and second.
const DAY_LINE = "\n{YYYY}-{MM}-{DD}";
const TIME_TICKS = [
  [31536000, "{YYYY}", null, null, null, null, null, null, 1],
  [2419200, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [86400, "{D} {MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [60, "{HH}:{mm}", DAY_LINE, null, DAY_LINE, null, null, null, 1],
  [1, "{HH}:{mm}:{ss}", DAY_LINE, null, DAY_LINE, null, null, null, 1],
  [0.001, "{mm}:{ss}.{fff}", DAY_LINE, null, DAY_LINE, null, null, null, 1],
];

const WHOLE_STEPS = [0, 1, 2, 3, 4, 5, 6, 7, 8].flatMap((power) =>
  [1, 2, 5].map((step) => step * 10 ** power),
);

class Charts {
  /**
   * `data` is the unpacked stream. `panels` are {element, height, values}; one with no values
   * shows the probabilities. One with values may have `bands`, as bands.js draws them.
   */
  constructor(stream, data, panels, { onZoom, onPoint }) {
    Object.assign(this, { stream, data, panels, onZoom, onPoint, theme: readTheme() });
    const [first, last] = [data.x[0], data.x.at(-1)];
    this.whole = { min: first, max: last > first ? last : first + 1 };
    this.range = this.whole;
    this.regimes = data.candidates?.reduce((most, regime) => Math.max(most, regime), 0) + 1;
    this.group = `charts-${Charts.made++}`;
    this.plots = panels.map((panel, position) => {
      const unit = unitOf(panel.values);
      let values = panel.values ?? [];
      if (unit !== 1) values = values.map((value) => value && value / unit);
      return new uPlot(this.options({ ...panel, unit }, position), [data.x, values], panel.element);
    });
  }

  options(panel, position) {
    const { theme, stream } = this;
    const axis = { stroke: theme.faint, font: FONT, ticks: { show: false } };
    const grid = { stroke: theme.grid, width: 1 };
    const isLast = position === this.panels.length - 1;
    const shading = [(plot) => this.shade(plot, position === 0)];
    if (panel.bands) shading.push((plot) => this.drawBands(plot, panel));
    const marks = position === 0 ? [(plot) => this.markAlerts(plot)] : [];
    return {
      width: panel.element.clientWidth,
      height: panel.height,
      padding: [position === 0 || !panel.values ? MARK_LANE : 6, 18, isLast ? 0 : 6, 0],
      legend: { show: false },
      tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
      cursor: {
        y: false,
        points: { show: false },
        sync: { key: this.group },
        bind: { dblclick: () => () => this.zoom(this.whole) },
        drag: { setScale: false, dist: 4 },
      },
      scales: {
        x: { time: stream.dated, ...this.whole },
        y: { range: (_, min, max) => this.valueRange(panel, min, max) },
      },
      series: [{}, { show: !!panel.values, stroke: theme.line, width: 1, spanGaps: panel.sparse }],
      axes: [
        {
          ...axis,
          show: isLast,
          size: 38,
          space: panel.element.clientWidth < 500 ? 64 : 80,
          grid: { show: false },
          ticks: { stroke: theme.faint, width: 1, size: 4 },
          ...(stream.dated ? { values: TIME_TICKS } : {}),
          ...(stream.times === null ? { incrs: WHOLE_STEPS } : {}),
        },
        {
          ...axis,
          grid,
          size: this.axisWidth(),
          ...(panel.values ? {} : { splits: () => [0, 0.5, 1] }),
          values: (_, ticks) => tickLabels(ticks.map((tick) => tick * panel.unit)),
        },
      ],
      hooks: {
        drawClear: panel.values ? shading : [(plot) => this.stackProbabilities(plot)],
        draw: panel.values ? marks : [(plot) => this.markRefits(plot)],
        setCursor: [(plot) => this.onPoint(plot.cursor.idx)],
        setSelect: [(plot) => this.zoomToSelection(plot)],
      },
    };
  }

  /** Wider for a level so large beside its spread that labels need many figures. */
  axisWidth() {
    const figures = this.panels.map(({ figures = 0 }) => figures);
    return Math.max(AXIS_WIDTH, 20 + 7.5 * Math.max(...figures));
  }

  valueRange({ values, bands, unit }, min, max) {
    if (!values || min == null) return [0, 1];
    if (bands) {
      const { x } = this.data;
      const rows = [firstAtLeast(x, this.range.min), firstAtLeast(x, this.range.max) + 1];
      [min, max] = reachOfBands(bands, rows, min * unit, max * unit).map((end) => end / unit);
    }
    const margin = (max - min || Math.abs(max) || 1) * 0.06;
    // The top has room for the regimes' numbers.
    return [min - margin, max + 2.5 * margin];
  }

  zoomToSelection(plot) {
    const { left, width } = plot.select;
    if (width > 0) {
      this.zoom({ min: plot.posToVal(left, "x"), max: plot.posToVal(left + width, "x") });
      plot.setSelect({ left: 0, width: 0 }, false);
    }
  }

  zoom(range) {
    const { x } = this.data;
    if (range !== this.whole && firstAtLeast(x, range.max) - firstAtLeast(x, range.min) < 2) return;
    this.range = range;
    for (const plot of this.plots) plot.setScale("x", range);
    this.onZoom(range === this.whole ? null : range);
  }

  /** Put the cursor on an observation. */
  point(index) {
    const [plot] = this.plots;
    plot.setCursor({ left: plot.valToPos(this.data.x[index], "x"), top: 0 });
  }

  destroy() {
    for (const plot of this.plots) plot.destroy();
  }

  /** Run `draw(context, pixelOf)` with the canvas clipped to the plot's width. */
  paint(plot, draw) {
    const { ctx, bbox } = plot;
    const { x } = this.data;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, 0, bbox.width, bbox.top + bbox.height);
    ctx.clip();
    ctx.lineWidth = uPlot.pxRatio;
    draw(ctx, (index) => plot.valToPos(x[Math.min(index, x.length - 1)], "x", true));
    ctx.restore();
  }

  shade(plot, numbered) {
    const { left, top, width, height } = plot.bbox;
    const { starts, path, length } = this.stream;
    const scale = uPlot.pxRatio;
    this.paint(plot, (ctx, pixelOf) => {
      ctx.font = `600 ${11 * scale}px system-ui, sans-serif`;
      ctx.textAlign = "center";
      ctx.textBaseline = "top";
      starts.forEach((start, stay) => {
        const from = Math.round(Math.max(pixelOf(start), left));
        const to = Math.round(Math.min(pixelOf(starts[stay + 1] ?? length), left + width));
        if (to <= from) return;
        ctx.globalAlpha = this.theme.shade * (this.panels[0].bands ? 0.4 : 1);
        ctx.fillStyle = this.theme.colour(path[stay]);
        ctx.fillRect(from, top, to - from, height);
        if (numbered && to - from > ctx.measureText(path[stay]).width + 2 * scale) {
          ctx.globalAlpha = 1;
          ctx.fillStyle = this.theme.ink;
          ctx.fillText(path[stay], (from + to) / 2, top + 4 * scale);
        }
      });
    });
  }

  drawBands(plot, { bands, unit }) {
    const { left, top, width, height } = plot.bbox;
    // A canvas leaves out a path that reaches very far beyond it.
    const bounded = (pixel) => Math.max(-1e5, Math.min(1e5, pixel));
    const heightOf = (value) => bounded(plot.valToPos(value / unit, "y", true));
    this.paint(plot, (ctx, pixelOf) => {
      ctx.beginPath();
      ctx.rect(left, top, width, height);
      ctx.clip();
      const pen = { ctx, pixelOf, heightOf, scale: uPlot.pxRatio, theme: this.theme };
      paintBands(pen, bands, this.stream);
    });
  }

  /** Each column of pixels shows the mean probabilities of the observations that it covers. */
  stackProbabilities(plot) {
    const { left, top, width, height } = plot.bbox;
    const { x, candidates, probabilities } = this.data;
    const sums = new Float64Array(this.regimes);
    const indexAt = (pixel) => firstAtLeast(x, plot.posToVal(pixel, "x", true));
    this.paint(plot, (ctx) => {
      ctx.fillStyle = this.theme.unnamed;
      ctx.fillRect(left, top, width, height);
      ctx.globalAlpha = 0.85;
      for (let pixel = Math.floor(left); pixel < left + width; pixel++) {
        const end = Math.max(indexAt(pixel + 1), 1);
        const start = Math.min(indexAt(pixel), end - 1);
        sums.fill(0);
        for (let layer = 0; layer < candidates.length; layer += x.length) {
          for (let at = layer + start; at < layer + end; at++) {
            if (candidates[at] >= 0) sums[candidates[at]] += probabilities[at];
          }
        }
        let floor = top + height;
        sums.forEach((sum, regime) => {
          if (sum === 0) return;
          const tall = (height * sum) / 255 / (end - start);
          ctx.fillStyle = this.theme.colour(regime);
          ctx.fillRect(pixel, floor - tall, 1, tall);
          floor -= tall;
        });
      }
    });
  }

  markAlerts(plot) {
    const scale = uPlot.pxRatio;
    const { top, height } = plot.bbox;
    const middle = top - 7 * scale;
    this.paint(plot, (ctx, pixelOf) => {
      ctx.fillStyle = ctx.strokeStyle = this.theme.ink;
      for (const alert of this.stream.alerts) {
        const [start, raised] = [pixelOf(alert.start), pixelOf(alert.index)];
        ctx.stroke(polygon([start, middle - 5 * scale], [start, top]));
        ctx.stroke(polygon([start, middle], [raised, middle]));
        const [half, base] = [4.5 * scale, middle - 4 * scale];
        ctx.fill(polygon([raised - half, base], [raised + half, base], [raised, top - scale]));
        // A line to the data helps only once it stands clear of the regime's edge.
        if (raised - start > 12 * scale) {
          ctx.setLineDash([2 * scale, 4 * scale]);
          ctx.stroke(polygon([raised, top], [raised, top + height]));
          ctx.setLineDash([]);
        }
      }
    });
  }

  markRefits(plot) {
    const [y, radius] = [plot.bbox.top - 7 * uPlot.pxRatio, 3.5 * uPlot.pxRatio];
    this.paint(plot, (ctx, pixelOf) => {
      ctx.strokeStyle = this.theme.faint;
      for (const { index, outcome } of this.stream.refits) {
        const x = pixelOf(index);
        const diamond = polygon([x, y - radius], [x + radius, y], [x, y + radius], [x - radius, y]);
        ctx.fillStyle = outcome === "swapped" ? this.theme.faint : this.theme.card;
        ctx.fill(diamond);
        ctx.stroke(diamond);
      }
    });
  }
}
Charts.made = 0;

function polyline(points) {
  const path = new Path2D();
  for (const [x, y] of points) path.lineTo(x, y);
  return path;
}

function polygon(...points) {
  const path = polyline(points);
  if (points.length > 2) path.closePath();
  return path;
}
