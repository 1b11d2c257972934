// What a chart shows of regimes: their colours, their probabilities, and alerts and refits.
// `pixelOf` gives a row's place across the plot.

const PALETTE_SIZE = 8;

const colourName = (regime) => `--regime-${regime % PALETTE_SIZE}`;

function readTheme() {
  const style = getComputedStyle(document.documentElement);
  const read = (name) => style.getPropertyValue(name).trim();
  const palette = Array.from({ length: PALETTE_SIZE }, (_, regime) => read(colourName(regime)));
  const names = ["ink", "line", "faint", "grid", "card", "unnamed", "shade"];
  const theme = Object.fromEntries(names.map((name) => [name, read(`--${name}`)]));
  return { ...theme, colour: (regime) => palette[regime % PALETTE_SIZE] };
}

function shadeRegimes(plot, pixelOf, { starts, path }, { numbered }) {
  const { left, right, top, bottom, theme } = plot;
  const edge = (stay) => (stay < starts.length ? clamp(pixelOf(starts[stay]), left, right) : right);
  plot.paint((ctx) => {
    ctx.font = "600 11px system-ui, sans-serif";
    Object.assign(ctx, { textAlign: "center", textBaseline: "top" });
    path.forEach((regime, stay) => {
      const [from, to] = [plot.snap(edge(stay)), plot.snap(edge(stay + 1))];
      if (to <= from) return;
      ctx.globalAlpha = theme.shade * (plot.panel.bands ? 0.4 : 1);
      ctx.fillStyle = theme.colour(regime);
      ctx.fillRect(from, top, to - from, bottom - top);
      if (numbered && to - from > ctx.measureText(regime).width + 2) {
        ctx.globalAlpha = 1;
        ctx.fillStyle = theme.ink;
        ctx.fillText(regime, (from + to) / 2, top + 4);
      }
    });
  });
}

/** Each column of pixels shows the mean probabilities of the observations that it covers. */
function stackProbabilities(plot, { x, candidates, probabilities }) {
  const { left, right, top, bottom, theme, ratio } = plot;
  const rowAt = (column) => firstAtLeast(x, plot.x.value(column / ratio));
  plot.paint((ctx) => {
    ctx.fillStyle = theme.unnamed;
    ctx.fillRect(left, top, right - left, bottom - top);
    ctx.globalAlpha = 0.85;
    for (let column = Math.floor(left * ratio); column < right * ratio; column++) {
      const end = Math.max(rowAt(column + 1), 1);
      const [start, sums] = [Math.min(rowAt(column), end - 1), []];
      for (let layer = 0; layer < candidates.length; layer += x.length) {
        for (let at = layer + start; at < layer + end; at++) {
          const regime = candidates[at];
          if (regime >= 0) sums[regime] = (sums[regime] ?? 0) + probabilities[at];
        }
      }
      let floor = bottom;
      sums.forEach((sum, regime) => {
        const tall = ((bottom - top) * sum) / 255 / (end - start);
        ctx.fillStyle = theme.colour(regime);
        ctx.fillRect(column / ratio, floor - tall, 1 / ratio, tall);
        floor -= tall;
      });
    }
  });
}

function markAlerts(plot, pixelOf, alerts) {
  const { top, bottom } = plot;
  const middle = top - 7;
  const draw = (ctx) => {
    ctx.fillStyle = ctx.strokeStyle = plot.theme.ink;
    for (const alert of alerts) {
      const [start, raised] = [pixelOf(alert.start), pixelOf(alert.index)];
      ctx.stroke(polygon([start, middle - 5], [start, top]));
      ctx.stroke(polygon([start, middle], [raised, middle]));
      ctx.fill(polygon([raised - 4.5, middle - 4], [raised + 4.5, middle - 4], [raised, top - 1]));
      // A line to the data helps only once it stands clear of the regime's edge.
      if (raised - start > 12) {
        ctx.setLineDash([2, 4]);
        ctx.stroke(polygon([raised, top], [raised, bottom]));
        ctx.setLineDash([]);
      }
    }
  };
  plot.paint(draw, { above: MARK_LANE });
}

function markRefits(plot, pixelOf, refits) {
  const [{ theme }, y, radius] = [plot, plot.top - 7, 3.5];
  const draw = (ctx) => {
    ctx.strokeStyle = theme.faint;
    for (const { index, outcome } of refits) {
      const x = pixelOf(index);
      const diamond = polygon([x, y - radius], [x + radius, y], [x, y + radius], [x - radius, y]);
      ctx.fillStyle = outcome === "swapped" ? theme.faint : theme.card;
      ctx.fill(diamond);
      ctx.stroke(diamond);
    }
  };
  plot.paint(draw, { above: MARK_LANE });
}
