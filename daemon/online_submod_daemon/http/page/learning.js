// Draws the hit rates, and the schedule's reward and regret. A private feed has only the noisy
// values that it has released.

import { chart, stroke } from "./chart.js";
import { byId, count, element, figure, fixed, inHundred, moment, shape } from "./dom.js";
import { hasEveryShard } from "./feeds.js";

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
  byId("hits").hidden = !feed.personal;
  if (feed.personal) drawHitRates(feed);
  drawSchedule(feed);
}

function drawHitRates(feed) {
  const { personal } = feed;
  const percent = (rate) => (rate == null ? "–" : `${inHundred(rate)}%`);
  byId("hit-rates").replaceChildren(
    figure("Hit rate", percent(personal.hit_rate)),
    figure("Best adviser", element("span", "before", percent(personal.best_adviser_hit_rate))),
  );
  byId("hit-note").textContent = [
    "Recent visits that liked one of their ten items: a live gauge, not a test.",
    hasEveryShard(feed)
      ? `${count(personal.users, "user")}, ${count(personal.visits, "visit")}.`
      : `This daemon's shards hold ${count(personal.users, "user")}, and other daemons hold the rest.`,
    personal.best_adviser && `The best single adviser is ${personal.best_adviser}.`,
  ].filter(Boolean).join(" ");
}

function drawSchedule(feed) {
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
  if (!feed.shards_here.includes(0)) {
    return "The schedule's reward and regret are on the page of the daemon that holds shard 0.";
  }
  return curve.length
    ? "The schedule is the one list that the feed learns for everybody, and a job is a visit that " +
        "met it. The gap is what the best fixed list, chosen with hindsight, would have earned on top."
    : "The schedule's reward and regret appear here once the feed has feedback.";
}

function plot(title, curve, series) {
  // Jobs space the points more evenly than times do, but a private feed does not release their
  // count.
  const byJobs = curve.every((point) => point.jobs != null);
  const xOf = (point) => (byJobs ? point.jobs : point.time);
  const label = (point) => (byJobs ? `job ${point.jobs.toLocaleString("en")}` : moment(point.time));
  const [first, last] = [curve[0], curve.at(-1)];
  return chart({
    title,
    span: [xOf(first), xOf(last)],
    ends: [curve.length > 1 ? [label(first)] : [], [label(last)]],
    values: series.flatMap(({ value }) => curve.map(value)).filter((v) => v != null),
    marks: (toPlot) =>
      series.toReversed().flatMap(({ style, value }) => {
        const points = curve.filter((p) => value(p) != null).map((p) => toPlot(xOf(p), value(p)));
        const line = shape("polyline", { class: style, points: points.join(" ") });
        return [line, stroke(style, points.at(-1), points.at(-1))];
      }),
  });
}
