// A chart's bands. Each is [low, middle, high], with a number or null for each observation.
// `own` is what the regime expects, and `former` what the one before it would have.

/** The range of the values, widened for the bands in these rows. A wild band is cut off. */
function reachOfBands({ own, former }, [from, to], min, max) {
  const [span, reach] = [max - min || Math.abs(max), [min, max]];
  for (const [[low, , high], most] of [[own, 1], [former, 3]]) {
    for (let at = from; at < Math.min(to, low.length); at++) {
      if (low[at] === null || high[at] === null) continue;
      reach[0] = Math.min(reach[0], Math.max(low[at], min - most * span));
      reach[1] = Math.max(reach[1], Math.min(high[at], max + most * span));
    }
  }
  return reach;
}

/** For each unbroken run of a band in these rows, the points of its low edge and of its high. */
function* edgesOf(plot, pixelOf, [low, , high], from, to) {
  for (let at = from; at < to; at++) {
    const rows = [];
    while (at < to && low[at] !== null && high[at] !== null) rows.push(at++);
    const points = (edge) => rows.map((row) => [pixelOf(row), plot.y.near(edge[row])]);
    if (rows.length) yield [points(low), points(high)];
  }
}

function drawBands(plot, pixelOf, { starts, path, length }) {
  const { ctx, theme } = plot;
  const { own, former } = plot.panel.bands;
  const draw = (band, stay, colour, fill, stroke, dashes) => {
    ctx.fillStyle = ctx.strokeStyle = colour;
    ctx.setLineDash(dashes);
    const rows = [starts[stay], starts[stay + 1] ?? length];
    for (const [low, high] of edgesOf(plot, pixelOf, band, ...rows)) {
      ctx.globalAlpha = fill;
      ctx.fill(polygon(...low, ...[...high].reverse()));
      ctx.globalAlpha = stroke;
      for (const edge of [low, high]) ctx.stroke(polyline(edge));
    }
  };
  plot.paint(() => {
    path.forEach((regime, stay) => {
      draw(former, stay, theme.faint, 0.12, 0.9, [4, 3]);
      draw(own, stay, theme.colour(regime), 0.42, 0.7, []);
    });
  });
}
