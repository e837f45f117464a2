// The running experiment: a verdict on each arm in plain words, and the figures behind it.

import { drawBand } from "./band.js";
import { byId, element, fieldsOf, inHundred, moment, tableRow } from "./dom.js";

const VERDICT_PRIORITY = ["better", "worse", "undecided"];

// `view` is null for a feed that cannot run an experiment. It has `problem` if the daemon refused.
export function drawExperiment(view) {
  const isRunning = view?.report?.name != null;
  byId("experiment").hidden = view === null;
  byId("experiment-link").hidden = byId("arms-card").hidden = !isRunning;
  if (isRunning) return drawRunning(view);
  for (const id of ["experiment-warnings", "comparisons", "arms"]) byId(id).replaceChildren();
  byId("experiment-note").textContent =
    view?.problem ?? "No experiment is running. Configure one to compare this feed with your old system.";
}

function drawRunning({ report, arms, scenario, started, curve }) {
  const [control, ...others] = arms;
  const verdicts = others.map(({ name }) => verdictOn(name, control.name, report.arms[name].lift));
  const isDoubtful = report.warnings.some(({ code }) => code === "uneven_split");

  drawAnswer(verdicts, report.warnings, isDoubtful);
  byId("experiment-note").textContent =
    `Experiment ${report.name}${scenario ? `, in the scenario ${scenario},` : ""} began on ` +
    `${moment(started)}. A band is a 95% interval for the difference in clicks, however often you ` +
    "look. An arm is better once its whole band is above zero. Run for a week at least.";
  byId("experiment-warnings").replaceChildren(...report.warnings.map((w) => element("li", "", w.message)));

  const cards = verdicts.map(({ name, kind, text }) => {
    const heading = element("h3", "verdict", isDoubtful ? `Not to be trusted. ${text}` : text);
    const band = drawBand(name, control.name, curve, report);
    return element("section", `card ${isDoubtful ? "doubtful" : kind}`, heading, ...band);
  });
  byId("comparisons").replaceChildren(...cards);

  const rows = arms.map((arm) => {
    const { users, visits, rate } = report.arms[arm.name];
    const facts = [
      arm === control && "control",
      arm.external ? "your own system" : fieldsOf(arm.select) || "this feed as it is",
      `share ${Number(inHundred(arm.share))}%`,
    ];
    const detail = element("p", "detail", facts.filter(Boolean).join(" · "));
    return tableRow([arm.name, detail], users, visits, inHundred(rate));
  });
  byId("arms").replaceChildren(...rows);
}

// Draws the summary at the top of the page, which has room for only the most important verdict.
function drawAnswer(verdicts, warnings, isDoubtful) {
  const rank = ({ kind }) => VERDICT_PRIORITY.indexOf(kind);
  const [first, ...rest] = verdicts.toSorted((a, b) => rank(a) - rank(b) || b.low - a.low);
  const words = isDoubtful
    ? ["Do not trust this experiment: users do not split as its shares say."]
    : [`${first.text}.`, rest.length && "More arms below.", warnings.length && "See the warnings."];
  byId("experiment-answer").className = isDoubtful ? "doubtful" : first.kind;
  byId("experiment-answer").textContent = words.filter(Boolean).join(" ");
}

function verdictOn(name, control, lift) {
  const [low, high] = lift ?? [-Infinity, Infinity];
  const verdict = (kind, text) => ({ name, low, kind, text });
  if (!lift) return verdict("undecided", `Too little data to compare ${name} with ${control}`);
  // An end of the interval that is very close to zero must not be rounded to 0.0.
  const [a, b] = lift.map(Math.abs).map((x) => (x < 0.0005 ? (100 * x).toPrecision(1) : inHundred(x)));
  const unit = "clicks in 100 visits";
  if (low > 0) return verdict("better", `${name} is better than ${control}: ${a} to ${b} more ${unit}`);
  if (high < 0) return verdict("worse", `${name} is worse than ${control}: ${b} to ${a} fewer ${unit}`);
  const range = `from ${a} fewer to ${b} more ${unit}`;
  return verdict("undecided", `Too early to tell if ${name} is better than ${control}: ${range}`);
}

// A preview ignores the experiment, so this says how the viewer's arm changes their real list.
export function drawArm(own, view, scenario) {
  const arm = own && view?.arms?.find(({ name }) => name === own.history.arm);
  if (!arm) return byId("arm").replaceChildren();
  const where = view.scenario && view.scenario !== scenario ? `In the scenario ${view.scenario}, that` : "That";
  const fields = fieldsOf(arm.select);
  const effect = arm.external
    ? ` ${where} gives them your own system's list, and not this one.`
    : fields && ` ${where} sets ${fields}, which this preview leaves out.`;
  const name = element("strong", "", arm.name);
  byId("arm").replaceChildren("In arm ", name, ` of the experiment ${view.report.name}.${effect}`);
}
