const data = JSON.parse(byId("data").textContent);
const DECIMALS = { magnitude: 2, quarters: 0, scatter: 0, slow_uncertainty: 0 };

function drawJoined() {
  for (const canvas of document.querySelectorAll(".curves canvas")) {
    const { timeLabel, time, range, band, mean, quarters, breaks } = data.curves[canvas.dataset.star];
    const heights = [range, band ?? range].flatMap(({ low, high }) => [low, high]);
    const plot = new Plot(canvas, axis(timeLabel, time, { margin: 0 }), axis("Flux (ppt)", heights));
    plot.envelope(range, colour("rule"));
    plot.envelope(band, `${colour("removed").trim()}60`);
    plot.envelope(mean, colour("flux"));
    quarters.map(plot.x).forEach((x) => plot.line(x, plot.top, x, plot.top + 6));
    breaks.map(plot.x).forEach((x) => plot.line(x, plot.top, x, plot.bottom, [4, 3]));
  }
}

function renderJoined({ values }) {
  const [name, line] = [values[0], element("tr", "", "star")];
  const numbers = Object.values(DECIMALS).map((decimals, i) => values[i + 1]?.toFixed(decimals));
  line.append(
    element("td", name, "text name"),
    ...numbers.map((text) => element("td", text ?? "–")),
    element("td", values.at(-1), "text notes"),
  );
  if (!byId("plots").checked || !data.curves[name]) return [line];
  const [below, canvas] = [element("tr", "", "curves"), element("canvas")];
  canvas.dataset.star = name;
  Object.assign(below.insertCell(), { colSpan: values.length }).append(canvas);
  return [line, below];
}

const rows = data.columns.name.map((name, row) => {
  const words = noteWords(data.notes, data.columns.notes[row]);
  const numbers = Object.keys(DECIMALS).map((column) => data.columns[column][row]);
  return { values: [name, ...numbers, words || null], text: `${name} ${words}`.toLowerCase() };
});
byId("plots").onchange = liveTable(byId("stars"), rows, {
  render: renderJoined,
  pageSize: 24,
  ofStars: true,
  drawn: drawJoined,
});
window.onresize = drawJoined;
