// Draws the confidence interval of one arm's lift over time, as a band on a chart.

import { chart, stroke } from "./chart.js";
import { count, element, moment, shape } from "./dom.js";

// An interval that is more than this many times as wide as the latest runs off the chart. Fitting
// it in would flatten the rest.
const WIDEST_IN_SCALE = 2.5;

export function drawBand(arm, control, curve, report) {
  const points = pointsOf(arm, curve, report);
  const known = points.filter(({ lift }) => lift);
  if (known.length === 0) {
    return [element("p", "note", "An interval needs about 30 users with clicks in each arm, none far busier than the rest.")];
  }
  const [first, latest, last] = [known[0], known.at(-1), points.at(-1)];
  const width = ({ lift: [low, high] }) => high - low;
  const label = ({ visits, time }) => [count(visits, "visit"), time == null ? "now" : moment(time)];
  const title = `Clicks in 100 visits: ${arm} minus ${control}`;
  const plot = chart({
    title,
    // The axis counts visits, which space the points evenly even if a log is sent in a burst.
    span: [first.visits, last.visits],
    ends: [first === last ? [] : label(first), label(last)],
    values: known.filter((p) => width(p) <= WIDEST_IN_SCALE * width(latest)).flatMap((p) => p.lift),
    marks: (toPlot) => {
      const edge = (run, side) => run.map(({ visits, lift }) => toPlot(visits, lift[side]));
      const outline = (run) => [...edge(run, 1), ...edge(run, 0).reverse()].join(" ");
      const bands = runsOf(points).map((run) => shape("polygon", { class: "band", points: outline(run) }));
      return [...bands, stroke("", ...latest.lift.map((end) => toPlot(latest.visits, end)))];
    },
  });
  return [element("p", "note", title), plot];
}

// The curve lags behind the report. The report is added as the last point, so that the band ends on
// the figures of the verdict.
function pointsOf(arm, curve, report) {
  const total = Object.values(report.arms).reduce((sum, { visits }) => sum + visits, 0);
  const earlier = curve.filter(({ visits }) => visits < total);
  const now = { visits: total, time: null, lifts: { [arm]: report.arms[arm].lift } };
  return [...earlier, now].map(({ visits, time, lifts }) => ({
    visits,
    time,
    lift: lifts[arm]?.map((end) => 100 * end),
  }));
}

// Splits the points into runs, with a gap wherever the arm had no interval.
function runsOf(points) {
  const runs = [[]];
  for (const point of points) {
    if (point.lift) runs.at(-1).push(point);
    else runs.push([]);
  }
  return runs.filter((run) => run.length);
}
