// One panel's canvas, with its axes and the cursor that lies over it. Lengths are in CSS pixels.

const FONT = "12px system-ui, sans-serif";
const LINE_HEIGHT = 15;
const [LEAST_AXIS_WIDTH, AXIS_HEIGHT, RIGHT_MARGIN, EDGE] = [64, 40, 18, 8];
// Room above a chart for the marks of alerts or refits.
const MARK_LANE = 16;
// Between a label and its axis, and at least between two labels.
const LABEL_GAP = 8;
// How far apart ticks look best.
const [ROOM_ACROSS, ROOM_DOWN] = [70, 28];

class Plot {
  /** `panel` is as Charts takes it. */
  constructor(panel, { hasMarks, hasAxis }) {
    Object.assign(this, { panel, hasAxis, top: hasMarks ? MARK_LANE : EDGE });
    this.canvas = element("canvas");
    this.ctx = this.canvas.getContext("2d");
    for (const name of ["selection", "cursor", "spot"]) {
      this[name] = element("div", { className: name, hidden: true });
    }
    this.area = element("div", { className: "area" }, this.selection, this.cursor, this.spot);
    this.frame = element("div", { className: "plot" }, this.canvas, this.area);
    if (panel.height) this.frame.style.height = `${panel.height}px`;
    panel.element.append(this.frame);
  }

  /** Wipe the canvas, and give it a pixel for each of the screen's. */
  clear(width, theme) {
    const { canvas, ctx } = this;
    const height = this.frame.clientHeight;
    this.bottom = height - (this.hasAxis ? AXIS_HEIGHT : EDGE);
    Object.assign(this, { width, theme, ratio: devicePixelRatio });
    canvas.width = Math.round(width * this.ratio);
    canvas.height = Math.round(height * this.ratio);
    canvas.style.width = `${canvas.width / this.ratio}px`;
    canvas.style.height = `${canvas.height / this.ratio}px`;
    ctx.scale(this.ratio, this.ratio);
    ctx.font = FONT;
  }

  /** Set the range of the values. Returns the width that their axis needs. */
  scaleDown(range) {
    const y = (this.y = new Scale(range, this.bottom, this.top));
    const fit = (ticks) =>
      ticks.length < 2 || y.length(ticks[1].value - ticks[0].value) >= LINE_HEIGHT;
    this.levels = chooseTicks(numberLadder(y), y, ROOM_DOWN, fit);
    const widths = this.levels.map((tick) => Math.ceil(this.widthOf(tick)) + LABEL_GAP + 2);
    return Math.max(LEAST_AXIS_WIDTH, ...widths);
  }

  /** Set the range of the times or rows, which begins at the pixel `left`. */
  scaleAcross(range, left) {
    Object.assign(this, { left, right: Math.max(left + 1, this.width - RIGHT_MARGIN) });
    this.x = new Scale(range, left, this.right);
    const box = { left, top: this.top, width: this.right - left, height: this.bottom - this.top };
    for (const [side, pixels] of Object.entries(box)) this.area.style[side] = `${pixels}px`;
  }

  widthOf({ lines }) {
    return Math.max(...lines.map((line) => this.ctx.measureText(line).width));
  }

  /** The nearest edge between two of the screen's pixels. What is filled up to it is sharp. */
  snap(pixel) {
    return Math.round(pixel * this.ratio) / this.ratio;
  }

  /** Run `draw(context)`, clipped to the plot's area and a margin above it and around it. */
  paint(draw, { above = 0, around = 0 } = {}) {
    const { ctx } = this;
    const [left, top] = [this.left - around, this.top - above - around];
    ctx.save();
    ctx.beginPath();
    ctx.rect(left, top, this.right + around - left, this.bottom + around - top);
    ctx.clip();
    draw(ctx);
    ctx.restore();
  }

  drawLevels() {
    const { ctx, theme, left, right } = this;
    Object.assign(ctx, { textAlign: "right", textBaseline: "middle" });
    for (const { value, lines } of this.levels) {
      const y = this.y.pixel(value);
      ctx.fillStyle = theme.grid;
      ctx.fillRect(left, this.snap(y - 0.5), right - left, this.snap(1));
      ctx.fillStyle = theme.faint;
      ctx.fillText(lines[0], left - LABEL_GAP, y);
    }
  }

  drawAxis(ladder) {
    const { ctx, x, bottom } = this;
    // A label at either end moves inwards, to stay whole.
    const place = (tick) => {
      const half = this.widthOf(tick) / 2;
      return { half, middle: clamp(x.pixel(tick.value), half + 1, this.width - half - 1) };
    };
    const areApart = (one, next) => next.middle - one.middle >= one.half + next.half + LABEL_GAP;
    const fit = (ticks) =>
      ticks.map(place).every((label, at, all) => at === 0 || areApart(all[at - 1], label));
    Object.assign(ctx, { textAlign: "center", textBaseline: "top", fillStyle: this.theme.faint });
    for (const tick of chooseTicks(ladder, x, ROOM_ACROSS, fit)) {
      ctx.fillRect(this.snap(x.pixel(tick.value) - 0.5), bottom, this.snap(1), 4);
      tick.lines.forEach((line, at) => {
        ctx.fillText(line, place(tick).middle, bottom + LABEL_GAP + at * LINE_HEIGHT);
      });
    }
  }

  /** Show the cursor at a place on the axis, with a spot at its value. Either may be null. */
  showCursor(place, value) {
    this.cursor.hidden = place === null || place < this.x.min || place > this.x.max;
    this.spot.hidden = this.cursor.hidden || value === null;
    if (this.cursor.hidden) return;
    this.cursor.style.left = this.spot.style.left = `${this.x.pixel(place) - this.left}px`;
    if (value !== null) this.spot.style.top = `${this.y.pixel(value) - this.top}px`;
  }

  /** Show what lies between two pixels as selected, or with null nothing. */
  showSelection(ends) {
    this.selection.hidden = ends === null;
    if (ends === null) return;
    this.selection.style.left = `${ends[0] - this.left}px`;
    this.selection.style.width = `${ends[1] - ends[0]}px`;
  }

  destroy() {
    // Some browsers keep a canvas's memory long after it has left the page.
    this.canvas.width = this.canvas.height = 0;
    this.frame.remove();
  }
}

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
