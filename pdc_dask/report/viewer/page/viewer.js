// Asks answers.py for what the user wants to see. The address's fragment names the star and view.
import { Panel } from "./panel.js";

const byId = (id) => document.getElementById(id);
// Text only ever enters the page as text.
const element = (tag, textContent, more) => Object.assign(document.createElement(tag), { textContent }, more);
const WHOLE_CYCLE = [-0.5, 0.5];
const SUPERSEDED = Symbol();

const latest = {}; // the last question of each kind; an older one's answer is dropped
let current = null; // {star, view}
let [rank, working] = [-1, 0];

async function ask(route, query = {}) {
  const mine = (latest[route] = {});
  const response = await fetch(`${route}?${new URLSearchParams(query)}`).catch(() => {
    throw new Error("The viewer does not answer. Is `pdc view` still running, and any ssh tunnel?");
  });
  if (!response.ok) throw new Error(await response.text());
  const answer = await response.json();
  if (latest[route] !== mine) throw SUPERSEDED;
  if (answer.error) throw new Error(answer.error);
  return answer;
}

// Makes a handler that shows its own failure.
const action = (work) => async (event) => {
  if (event?.type === "submit") event.preventDefault();
  byId("error").textContent = "";
  document.body.ariaBusy = ++working > 0;
  try {
    await work(event);
  } catch (error) {
    if (error !== SUPERSEDED) byId("error").textContent = error.message;
  }
  document.body.ariaBusy = --working > 0;
};

function tableRow(tag, texts, onclick = null) {
  const row = element("tr", "", { onclick });
  row.append(...texts.map((text) => element(tag, text)));
  return row;
}

const [run, items] = await Promise.all([ask("run"), ask("plots")]);
const [before, after, folded, power] = await Promise.all(items.map(Panel.embed));

// The star, the stretch of time and the choice of outliers that all plots share.
function selection() {
  const [start, end] = after.isZoomed ? after.range : ["", ""];
  return { ...current, start, end, outliers: byId("outliers").checked ? "yes" : "" };
}
const zoomOf = (panel) => (panel.isZoomed ? { low: panel.range[0], high: panel.range[1] } : {});

async function open(star, view) {
  const answer = await ask("star", { star, view, outliers: selection().outliers });
  const isSameStar = answer.star === current?.star;
  current = { star: answer.star, view };
  for (const route of ["curves", "archive", "fold", "periodogram", "peak"]) latest[route] = null;
  const fragment = `#${new URLSearchParams(current)}`;
  if (location.hash !== fragment) history[location.hash ? "pushState" : "replaceState"](null, "", fragment);
  document.title = `${answer.star} · ${run.name}`;
  byId("star").textContent = answer.star;
  byId("facts").textContent = answer.facts;
  byId("view").replaceChildren(...Object.entries(answer.views).map(([value, text]) => element("option", text, { value })));
  byId("view").value = view;
  byId("notes").replaceChildren(...answer.notes.map((note) => element("li", note)));
  byId("units").tHead.replaceChildren(tableRow("th", answer.headings));
  byId("units").tBodies[0].replaceChildren(
    ...answer.units.map((cells) => tableRow("td", cells, action(() => open(answer.star, cells[0])))),
  );
  markCurrent();
  if (!isSameStar) byId("period").value = byId("epoch").value = "";
  const margin = 0.005 * (answer.span[1] - answer.span[0]) || 0.5;
  const whole = [answer.span[0] - margin, answer.span[1] + margin];
  [before, after].forEach((panel, i) => {
    panel.setRange(whole, whole);
    panel.label(i && answer.timeLabel, answer.fluxLabels[i]);
  });
  for (const panel of [before, after, folded]) panel.unitStarts = answer.unitStarts;
  // Nothing of the last star may stand under this one's name.
  after.clear("archive");
  await drawAll(answer.curves);
}

function drawAll(curves = null) {
  folded.setRange(WHOLE_CYCLE, WHOLE_CYCLE);
  power.setRange(power.whole);
  return Promise.all([drawCurves(curves), drawFold(), drawPeriodogram()]);
}

async function drawCurves(given) {
  latest.archive = null;
  const { sources, cadences } = given ?? await ask("curves", selection());
  [before, after].forEach((panel) => panel.fill(sources));
  const [drawn, all] = [after.part("corrected").data.x.length, cadences].map((n) => n.toLocaleString("en"));
  byId("shown").textContent =
    drawn === all ? `All ${all} cadences are drawn.` : `${drawn} of ${all} cadences are drawn, the extremes among them.`;
  byId("archive").textContent = "Reading NASA's flux…";
  const archive = await ask("archive", selection());
  after.fill(archive.sources);
  byId("archive").textContent = archive.note;
}

async function drawFold() {
  const [period, epoch] = [byId("period").value.trim(), byId("epoch").value.trim()];
  byId("folded").hidden = !period;
  if (!period) return;
  folded.clear("fold", "fold_means");
  const answer = await ask("fold", { ...selection(), ...zoomOf(folded), period, epoch });
  folded.fill(answer.sources);
  folded.label(answer.label, after.plot.left[0].axis_label);
}

async function drawPeriodogram() {
  byId("power").hidden = !byId("periodogram").checked;
  if (byId("power").hidden) return;
  power.clear("spectrum");
  const answer = await ask("periodogram", { ...selection(), ...zoomOf(power) });
  power.setRange(power.isZoomed ? power.range : answer.span, answer.span);
  power.fill(answer.sources);
  power.label(null, answer.label);
}

function foldOn(period) {
  if (period) byId("period").value = +period.toPrecision(9);
  folded.setRange(WHOLE_CYCLE);
  return drawFold();
}

const foldOnPeak = async (range) => foldOn((await ask("peak", { ...selection(), ...range })).period);

// Lists the page of the ranking that holds `place`, and returns that star.
async function listWorst(place) {
  const start = place - (place % run.page);
  const { stars } = await ask("worst", { by: byId("ranking").value, start });
  byId("worst").tBodies[0].replaceChildren(
    ...stars.map(({ star, value }, i) => tableRow("td", [start + i + 1, star, value], action(() => stepTo(start + i)))),
  );
  markCurrent();
  return stars[place - start];
}

function markCurrent() {
  for (const row of byId("worst").rows) row.classList.toggle("current", row.cells[1].textContent === current?.star);
}

async function stepTo(place) {
  rank = Math.max(0, Math.min(place, run.stars - 1));
  const { star, unit } = await listWorst(rank);
  await open(star, unit);
}

// A search keeps to the join, if that is what is being looked at and the star has one.
async function search(star) {
  if (current?.view !== "joined") return open(star, "all");
  try {
    await open(star, "joined");
  } catch (error) {
    if (error !== SUPERSEDED) await open(star, "all");
    throw error;
  }
}

function openFragment() {
  const asked = new URLSearchParams(location.hash.slice(1));
  return asked.has("star") ? open(asked.get("star"), asked.get("view") ?? "all") : stepTo(0);
}

byId("run").textContent = run.name;
byId("size").textContent = `${run.stars.toLocaleString("en")} stars in ${run.units.toLocaleString("en")} units`;
byId("left-out").textContent = run.leftOut && `Left out: ${run.leftOut}.`;
byId("ranking").append(...Object.entries(run.rankings).map(([value, text]) => element("option", text, { value })));

for (const [panel, other] of [[before, after], [after, before]]) {
  panel.onZoom(action(() => {
    other.setRange(panel.range);
    return drawAll();
  }));
}
folded.onZoom(action(drawFold));
power.onZoom(action(drawPeriodogram));
power.onClick(action((period) => {
  const reach = (power.range[1] / power.range[0]) ** 0.015; // a few pixels
  return foldOnPeak({ low: period / reach, high: period * reach });
}));
byId("find").onsubmit = action(() => search(byId("search").value));
byId("view").onchange = action(() => open(current.star, byId("view").value).finally(() => (byId("view").value = current.view)));
byId("ranking").onchange = action(() => stepTo(0));
byId("previous").onclick = action(() => stepTo(rank - 1));
byId("next").onclick = action(() => stepTo(rank + 1));
byId("outliers").onchange = action(() => drawAll());
byId("periodogram").onchange = action(drawPeriodogram);
byId("tools").onsubmit = action(() => foldOn());
byId("halve").onclick = action(() => foldOn(byId("period").value / 2));
byId("double").onclick = action(() => foldOn(byId("period").value * 2));
byId("peak").onclick = action(() => foldOnPeak(zoomOf(power)));
window.onpopstate = action(openFragment);
document.onkeydown = ({ key, target, ctrlKey, metaKey, altKey }) => {
  if (target.matches("input:not([type=checkbox]), select") || ctrlKey || metaKey || altKey) return;
  if (key === "n" || key === "p") byId(key === "n" ? "next" : "previous").click();
};

await action(async () => {
  await listWorst(0);
  await openFragment();
})();
