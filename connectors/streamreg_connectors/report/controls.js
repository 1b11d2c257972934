// What the mouse, a finger and the keys do to charts.

// A press that moves fewer pixels than this is no drag.
const LEAST_DRAG = { mouse: 4, other: 12 };
const MOVE_KEYS = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity };
const ZOOM_KEYS = { "+": 0.5, "=": 0.5, "-": 2, 0: Infinity, Escape: Infinity };

/** The row nearest to a pixel. Of many in its column, the one whose value is nearest to it. */
function rowAtPixel(plot, x, across, down) {
  const { values } = plot.panel;
  const column = { min: plot.x.value(across - 1), max: plot.x.value(across + 1) };
  const [first, end] = rowsIn(x, plot.x);
  if (first === end) return null;
  const after = clamp(firstAtLeast(x, plot.x.value(across)), first, end - 1);
  const away = (row) => Math.abs(plot.x.pixel(x[row]) - across);
  let nearest = after > first && away(after - 1) < away(after) ? after - 1 : after;
  if (!values) return nearest;
  const off = (row) => Math.abs(plot.y.pixel(values[row] ?? Infinity) - down);
  const [from, to] = rowsIn(x, column);
  for (let row = Math.max(from, first); row < Math.min(to, end); row++) {
    if (off(row) < off(nearest)) nearest = row;
  }
  return nearest;
}

/** A move or a tap reads a row, a drag zooms, and a double click shows all. */
function followPointer(charts, plot) {
  const { area } = plot;
  let press = null;
  const placeOf = ({ clientX, clientY }) => {
    const { left, top } = plot.frame.getBoundingClientRect();
    return [clamp(clientX - left, plot.left, plot.right), clientY - top];
  };
  const read = (event) => charts.point(rowAtPixel(plot, charts.data.x, ...placeOf(event)));
  const select = (ends) => charts.plots.forEach((each) => each.showSelection(ends));
  const dragged = (event) => {
    if (press?.id !== event.pointerId) return null;
    const ends = [press.across, placeOf(event)[0]].sort((a, b) => a - b);
    return ends[1] - ends[0] >= (LEAST_DRAG[event.pointerType] ?? LEAST_DRAG.other) ? ends : null;
  };
  area.onpointerdown = (event) => {
    if (event.button !== 0 || !event.isPrimary) return;
    press = { id: event.pointerId, across: placeOf(event)[0] };
    area.setPointerCapture(event.pointerId);
    read(event);
  };
  area.onpointermove = (event) => {
    select(dragged(event));
    read(event);
  };
  area.onpointerup = (event) => {
    const ends = dragged(event);
    if (ends === null) return;
    charts.zoom({ min: plot.x.value(ends[0]), max: plot.x.value(ends[1]) });
    read(event);
  };
  // However the press ends, and also when the browser takes it for scrolling.
  area.onlostpointercapture = () => {
    press = null;
    select(null);
  };
  // A finger leaves as soon as it lifts, and only then can the reading be seen.
  area.onpointerleave = ({ pointerType }) => pointerType === "touch" || charts.point(null);
  area.ondblclick = (event) => {
    charts.zoom(charts.whole);
    read(event);
  };
}

/** While `holder` has the focus, keys move along the charts that `current()` gives, and zoom. */
function followKeys(holder, readout, current) {
  // A screen reader follows the keys, and is not told of every move of the mouse.
  holder.onfocus = holder.onblur = ({ type }) => {
    readout.ariaLive = type === "focus" ? "polite" : "off";
  };
  holder.onkeydown = (event) => {
    const [charts, move, factor] = [current(), MOVE_KEYS[event.key], ZOOM_KEYS[event.key]];
    if (!charts || isShortcut(event) || !(move || factor)) return;
    event.preventDefault();
    const [{ x }, { min, max }] = [charts.data, charts.range];
    const from = charts.pointed ?? firstAtLeast(x, max);
    const row = clamp(from + (move ?? 0) * (event.shiftKey ? 10 : 1), 0, x.length - 1);
    const width = (factor ?? 1) * (max - min);
    if (factor) charts.zoom(charts.around(x[row], width));
    else if (x[row] < min || x[row] > max) charts.show(charts.around(x[row], width));
    charts.point(row);
  };
}
