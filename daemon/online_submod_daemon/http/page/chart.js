// Draws a chart with its axes. The plot stretches to fill its card, while the text keeps its size.

import { fixed, shape } from "./dom.js";

// The horizontal axis covers `span`, and `ends` holds the lines of text at its two ends. The
// vertical axis covers `values` and zero, and clips any mark beyond them. `marks(toPlot)` returns
// the SVG nodes to draw, where `toPlot(x, y)` converts data to the plot's coordinates.
export function chart({ title, span, ends, values, marks }) {
  const ticks = ticksFor(values);
  const x = scale(...span, 1, 99);
  const y = scale(ticks[0], ticks.at(-1), 98, 2);
  const digits = Math.max(0, Math.ceil(-Math.log10(ticks[1] - ticks[0]) - 1e-9));
  const grid = ticks.flatMap((tick) => {
    const level = `${y(tick)}%`;
    return [
      shape("line", { class: tick ? "grid" : "grid zero", x2: "100%", y1: level, y2: level }),
      shape("text", { x: -7, y: level, dy: 4, "text-anchor": "end" }, fixed(tick, digits)),
    ];
  });
  const plot = { class: "plot", viewBox: "0 0 100 100", preserveAspectRatio: "none" };
  const labels = ends.flatMap((lines, side) =>
    lines.map((text, line) => {
      const anchor = { x: side ? "100%" : 0, y: "100%", dy: 15 + 13 * line };
      return shape("text", { ...anchor, "text-anchor": side ? "end" : "start" }, text);
    }),
  );
  return shape(
    "svg",
    { class: "chart", role: "img", "aria-label": title },
    ...grid,
    shape("svg", plot, ...marks((across, up) => [x(across), y(up)])),
    ...labels,
  );
}

// Draws a line with round caps. One of zero length is a dot, which stays round when the plot is
// stretched.
export const stroke = (style, [x1, y1], [x2, y2]) =>
  shape("line", { class: `mark ${style}`, x1, y1, x2, y2 });

function scale(low, high, start, end) {
  return (value) => (high === low ? end : start + ((value - low) / (high - low)) * (end - start));
}

// Returns ticks at round numbers that cover the values and zero.
function ticksFor(values) {
  const low = Math.min(0, ...values);
  const high = Math.max(low + 1e-3, 0, ...values);
  const rough = (high - low) / 4;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, i) => (first + i) * step);
}
