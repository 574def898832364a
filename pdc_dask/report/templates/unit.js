const data = JSON.parse(byId("data").textContent);
const stars = data.columns;
// Name, heading and decimals.
const COLUMNS = [
  ["target", data.catalogue, 0],
  ["magnitude", "Mag", 2],
  ["goodness", "Goodness", 3],
  ["goodness_correlation", "Correlation part", 3],
  ["goodness_noise", "Noise part", 3],
  ["goodness_variability", "Variability part", 3],
  ["raw_transit_noise", "Raw noise (ppm)", 1],
  ["transit_noise", "Noise (ppm)", 1],
  ["archive_noise_ratio", "Noise over NASA's", 3],
  ["archive_scatter_ratio", "Scatter over NASA's", 3],
  ["trend_uncertainty", "Trend error (ppm)", 1],
  ["variability", "Variability", 2],
  ["steps_corrected", "Steps", 0],
  ["outlier_count", "Outliers", 0],
].filter(([name]) => !name.startsWith("archive") || byId("archive"));
const timeAxis = axis(data.timeLabel, data.time, { margin: 0 });
const limits = (...series) => series.flatMap((one) => (one ? [one.low, one.high] : []));
const fair = (name) => (data.fair ? data.fair.map((row) => stars[name][row]) : stars[name]);
const translucent = (name) => `${colour(name).trim()}b0`;

function findOnClick(canvas, plot, xs, ys) {
  canvas.onclick = ({ offsetX, offsetY }) => {
    const away = xs.map((x, i) =>
      x === null || ys[i] === null
        ? Infinity
        : Math.hypot(plot.x(x) - offsetX, plot.y(ys[i]) - offsetY));
    const nearest = away.indexOf(Math.min(...away));
    if (!(away[nearest] < 10)) return;
    byId("search").value = `${data.catalogue} ${fair("target")[nearest]}`;
    byId("plotted").checked = false;
    drawTable();
    byId("worst").scrollIntoView();
  };
}

function drawQuality() {
  const [magnitude, goodness] = [fair("magnitude"), fair("goodness")];
  const [raw, noise] = [fair("raw_transit_noise"), fair("transit_noise")];
  const across = axis("Magnitude", magnitude);

  let plot = new Plot(byId("goodness"), across, axis("Goodness", [...goodness, 0.9, 1]));
  plot.dots(magnitude, goodness, translucent("flux"));
  findOnClick(byId("goodness"), plot, magnitude, goodness);

  const noiseAxis = axis("Transit noise (ppm)", [...raw, ...noise], { log: true, least: 0.3 });
  plot = new Plot(byId("noise"), across, noiseAxis);
  plot.dots(magnitude, raw, translucent("raw"));
  plot.dots(magnitude, noise, translucent("flux"));
  findOnClick(byId("noise"), plot, magnitude, noise);

  if (!byId("archive")) return;
  for (const [id, ratios, name] of [
    ["archive", data.archive.ratio, "Transit noise"],
    ["scatter", data.archive.scatter, "Overall scatter"],
  ]) {
    const upwards = axis(`${name}, ours / NASA's`, [...ratios, 0.95, 1.05], { log: true });
    plot = new Plot(byId(id), across, upwards);
    plot.line(plot.left, plot.y(1), plot.right, plot.y(1), [4, 3]);
    plot.dots(data.archive.magnitude, ratios, translucent("flux"));
  }
}

function drawBasis() {
  const [ra, dec] = [unpack(data.ra), unpack(data.dec)];
  const raAxis = axis("RA (deg)", ra, { reversed: true, least: 0.1 });
  const decAxis = axis("Dec (deg)", dec, { least: 0.1 });
  data.vectors.forEach(({ shape, strength }, index) => {
    const [curve, sky] = byId("vectors").children[index].children;
    const upwards = axis(`Vector ${index + 1}`, limits(shape));
    new Plot(curve, timeAxis, upwards).envelope(shape, colour("flux"));
    const plot = new Plot(sky, raAxis, decAxis, 58);
    if (!strength) return;
    const [values, limit] = [unpack(strength), Math.max(-strength.low, strength.high)];
    plot.dots(ra, dec, (i) => values[i] !== null && coolToWarm(values[i] / (limit || 1)));
    // The bar has room for few digits.
    const [end, unit] = limit < 0.1 ? [1e3 * limit, "ppm"] : [limit, "ppt"];
    plot.colourBar(-end, end, unit, (value) => coolToWarm(value / (end || 1)));
  });
}

function drawCurves() {
  for (const pair of document.querySelectorAll(".curves .row")) {
    const { raw, removed, flux, archive, steps, unit } = data.curves[pair.dataset.target];
    let plot = new Plot(pair.firstChild, timeAxis, axis(`Raw (${unit})`, limits(raw, removed)));
    plot.envelope(raw, translucent("raw"));
    plot.envelope(removed, colour("removed"));
    steps.forEach((time) => plot.line(plot.x(time), plot.top, plot.x(time), plot.bottom, [4, 3]));
    plot = new Plot(pair.lastChild, timeAxis, axis(`Corrected (${unit})`, limits(flux, archive)));
    plot.envelope(archive, colour("archive"));
    plot.envelope(flux, translucent("flux"));
  }
}

function canvasPair(className) {
  const pair = element("div", "", className);
  pair.append(element("canvas"), element("canvas"));
  return pair;
}

function renderStar({ values }) {
  const [target, line] = [values[0], element("tr", "", "star")];
  COLUMNS.forEach(([, , decimals], i) => {
    line.append(element("td", values[i]?.toFixed(decimals) ?? "–", i ? "" : "text name"));
  });
  line.append(element("td", values.at(-1), "text notes"));
  if (!byId("plots").checked || !data.curves[target]) return [line];
  const [below, pair] = [element("tr", "", "curves"), canvasPair("row")];
  pair.dataset.target = target;
  const cell = Object.assign(below.insertCell(), { colSpan: values.length });
  cell.append(pair, element("code", data.curves[target].file));
  return [line, below];
}

const rows = stars.target.map((target, row) => {
  const words = noteWords(data.notes, stars.notes[row]);
  return {
    values: [...COLUMNS.map(([name]) => stars[name][row]), words || null],
    text: `${data.catalogue} ${target} ${words}`.toLowerCase(),
  };
});
byId("stars").tHead.rows[0].append(
  ...COLUMNS.map(([, heading], i) => element("th", heading, i ? "" : "text")),
  element("th", "Notes", "text"),
);
byId("vectors").append(...data.vectors.map(() => canvasPair("")));
const drawTable = liveTable(byId("stars"), rows, {
  render: renderStar,
  pageSize: 24,
  ofStars: true,
  keep: (row) => !byId("plotted").checked || row.values[0] in data.curves,
  drawn: drawCurves,
});
byId("plots").onchange = byId("plotted").onchange = drawTable;
window.onresize = () => [drawQuality, drawBasis, drawCurves].forEach((draw) => draw());
drawQuality();
drawBasis();
