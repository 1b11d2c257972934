// The line of a panel's values.

const DOT_RADIUS = 2;
// With this many pixels for each row, every value gets a dot.
const ROOM_FOR_DOTS = 10;

/** A panel's `values`, which lie within about `unit` of `origin`, and how to draw them. */
function plottable(values, origin, unit) {
  const extraFigures = Math.max(0, Math.ceil(Math.log10(Math.abs(origin) / unit)));
  // A line needs two points in a row, so a series that is mostly gaps is joined across them.
  const alone = (value, at) => value !== null && values[at - 1] === null && values[at + 1] === null;
  const count = (test) => values.reduce((sum, value, at) => sum + test(value, at), 0);
  const sparse = count(alone) > 0.02 * count((value) => value !== null);
  return { values, sparse, figures: Math.min(15, 4 + extraFigures) };
}

/** These rows, and on each side those up to the value that the line leaves the chart for. */
function withNeighbours({ values, sparse }, [from, to]) {
  let [before, after] = [from - 1, to];
  while (sparse && values[before] === null) before--;
  while (sparse && values[after] === null) after++;
  return [Math.max(0, before), Math.min(values.length, after + 1)];
}

/**
 * The line's unbroken runs, as lists of points. Of the values in one column of the screen's pixels
 * it keeps the first, the least, the greatest and the last, so no spike is lost.
 */
function runsOf(plot, x, [from, to]) {
  const { values, sparse } = plot.panel;
  const columnOf = (row) => Math.floor(plot.x.pixel(x[row]) * plot.ratio);
  const runs = [];
  let previous = null;
  for (let row = from; row < to; row++) {
    if (values[row] === null) continue;
    const [first, column] = [row, columnOf(row)];
    let [last, least, most] = [row, values[row], values[row]];
    while (row + 1 < to && columnOf(row + 1) === column) {
      const value = values[++row];
      if (value === null) continue;
      last = row;
      if (value < least) least = value;
      if (value > most) most = value;
    }
    // A gap too narrow to see does not break the line.
    const isBroken = previous === null || (first > previous + 1 && column > columnOf(previous) + 1);
    if (previous === null || (isBroken && !sparse)) runs.push([]);
    const across = first === last ? plot.x.pixel(x[first]) : (column + 0.5) / plot.ratio;
    const kept = first === last ? [least] : [values[first], least, most, values[last]];
    for (const value of kept) runs.at(-1).push([across, plot.y.near(value)]);
    previous = last;
  }
  return runs;
}

/** `point`, or if it is far out of sight, one nearer on the straight line from it to `next`. */
function drawnIn(point, next = point) {
  const across = clamp(point[0], -FARTHEST, FARTHEST);
  if (across === point[0] || next[0] === point[0]) return [across, point[1]];
  return [across, next[1] + ((point[1] - next[1]) * (across - next[0])) / (point[0] - next[0])];
}

function drawLine(plot, x, rows) {
  const runs = runsOf(plot, x, withNeighbours(plot.panel, rows));
  const isRoomy = (rows[1] - rows[0]) * ROOM_FOR_DOTS <= plot.right - plot.left;
  const isSpeck = (run) => run.every(([x, y]) => Math.hypot(x - run[0][0], y - run[0][1]) < 2);
  const dots = runs.flatMap((run) => (isRoomy ? run : isSpeck(run) ? [run[0]] : []));
  const line = (ctx) => {
    Object.assign(ctx, { strokeStyle: plot.theme.line, lineJoin: "bevel" });
    for (const run of runs) {
      run[0] = drawnIn(run[0], run[1]);
      run[run.length - 1] = drawnIn(run.at(-1), run.at(-2));
      ctx.stroke(polyline(run));
    }
  };
  // A spike in the first or last row is on the very edge.
  plot.paint(line, { around: 1 });
  const { ctx } = plot;
  ctx.fillStyle = plot.theme.line;
  for (const [across, down] of dots) {
    if (across < plot.left - 1 || across > plot.right + 1) continue;
    ctx.beginPath();
    ctx.arc(across, down, DOT_RADIUS, 0, 2 * Math.PI);
    ctx.fill();
  }
}
