// The schedule's reward and regret over time. For a private feed these are the released values.

import { byId, element, fixed, shape } from "./dom.js";

const [WIDTH, HEIGHT] = [520, 150];
const [LEFT, RIGHT, TOP, BOTTOM] = [42, WIDTH - 10, 8, HEIGHT - 22];

const gap = (point) => (point.hindsight == null ? null : point.hindsight - point.reward);
const CHARTS = {
  reward: {
    title: "Reward per job",
    series: [
      { name: "schedule", style: "main", value: (point) => point.reward },
      { name: "best in hindsight", style: "other", value: (point) => point.hindsight },
    ],
  },
  regret: {
    title: "Regret per job",
    series: [
      { name: "(1 − 1/e)-regret", style: "main", value: (point) => point.regret },
      { name: "gap", style: "other", value: gap },
    ],
  },
};

export function drawLearning(feed) {
  const curve = feed.schedule?.curve ?? [];
  byId("learning").hidden = curve.length === 0;
  byId("learning-note").textContent = noteFor(feed, curve);
  for (const [id, { title, series }] of Object.entries(CHARTS)) {
    const known = series.filter(({ value }) => curve.some((point) => value(point) != null));
    const legend = known.map(({ name, style, value }) =>
      element("span", `key ${style}`, `${name} `, element("b", "", fixed(value(curve.at(-1)), 3))),
    );
    byId(id).replaceChildren(
      element("h3", "", title, element("small", "", ...legend)),
      known.length ? plot(title, curve, known) : element("p", "note", "Not known for this feed."),
    );
  }
}

function noteFor(feed, curve) {
  if (feed.private) {
    const noise = feed.schedule?.noise_share;
    return [
      noise != null && `Feedback decided ${Math.round(100 * (1 - noise))}% of the schedule.`,
      noise > 0.5 && "It needs more users, more time or a larger ε.",
      "A private feed releases noisy reward and regret after each window with enough users.",
    ].filter(Boolean).join(" ");
  }
  return curve.length ? "" : "Reward and regret appear here once the feed has feedback.";
}

function plot(title, curve, series) {
  // Jobs are spaced more evenly than times are, but a private feed does not release their count.
  const byJobs = curve.every((point) => point.jobs != null);
  const position = (point) => (byJobs ? point.jobs : point.time);
  const label = (point) =>
    byJobs ? `job ${point.jobs.toLocaleString("en")}` : new Date(1000 * point.time).toLocaleString();
  const ticks = ticksFor(series.flatMap(({ value }) => curve.map(value)).filter((v) => v != null));
  const x = scale(position(curve[0]), position(curve.at(-1)), LEFT, RIGHT);
  const y = scale(ticks[0], ticks.at(-1), BOTTOM, TOP);
  const digits = Math.max(0, Math.ceil(-Math.log10(ticks[1] - ticks[0]) - 1e-9));

  const grid = ticks.flatMap((tick) => [
    shape("line", { class: tick ? "grid" : "grid zero", x1: LEFT, x2: RIGHT, y1: y(tick), y2: y(tick) }),
    shape("text", { x: LEFT - 7, y: y(tick) + 4, "text-anchor": "end" }, fixed(tick, digits)),
  ]);
  const lines = series.toReversed().flatMap(({ style, value }) => {
    const points = curve.filter((p) => value(p) != null).map((p) => [x(position(p)), y(value(p))]);
    const [cx, cy] = points.at(-1);
    return [
      shape("polyline", { class: style, points: points.join(" ") }),
      shape("circle", { class: style, cx, cy, r: 3 }),
    ];
  });
  return shape(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title },
    ...grid,
    ...lines,
    shape("text", { x: LEFT, y: HEIGHT - 4 }, curve.length > 1 ? label(curve[0]) : ""),
    shape("text", { x: RIGHT, y: HEIGHT - 4, "text-anchor": "end" }, label(curve.at(-1))),
  );
}

function scale(low, high, start, end) {
  return (value) => (high === low ? end : start + ((value - low) / (high - low)) * (end - start));
}

// Round steps that cover the values and zero.
function ticksFor(values) {
  const low = Math.min(0, ...values);
  const high = Math.max(low + 1e-3, 0, ...values);
  const rough = (high - low) / 4;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, i) => (first + i) * step);
}
