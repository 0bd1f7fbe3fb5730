
// The charts of the fleet, from the data that fleet.py describes.

// One colour for each doubling of severity from 1, the last for all that is graver.
const SEVERITY_COLOURS = ["#f6d55c", "#f5a23c", "#e8622c", "#c2202f", "#6d0f3c"];
const grade = (severity) => Math.max(Math.min(Math.floor(Math.log2(severity)), SEVERITY_COLOURS.length - 1), 0);
const ROW_HEIGHT = 11;
const MAP_HEIGHT = 550;
const LABEL_LENGTH = 28;
const HEAD_LENGTH = 5;

// Gives each of some names at most `limit` characters, among them where it leaves its nearest neighbour.
function shortenedApart(names, limit) {
  const sorted = [...new Set(names)].sort();
  const common = (a, b = "") => {
    let n = 0;
    while (n < a.length && a[n] === b[n]) n += 1;
    return n;
  };
  return new Map(sorted.map((name, i) => {
    const differsAt = Math.max(common(name, sorted[i - 1]), common(name, sorted[i + 1]));
    if (name.length <= limit || differsAt < limit - HEAD_LENGTH) return [name, shortened(name, limit)];
    const room = limit - HEAD_LENGTH - 1;
    const from = Math.min(differsAt - Math.floor(room / 2), name.length - room);
    return [name, `${name.slice(0, HEAD_LENGTH)}…${shortened(name.slice(from), room)}`];
  }));
}

// A series goes by its query, if there are several, and by the labels that differ within that.
// Other long keys lose the words that all of them start with.
function rowLabels(rows) {
  if (rows.every(({ key }) => "group" in key)) {
    const [groups, places] = ["group", "place"].map((part) => shortenedApart(rows.map(({ key }) => key[part]), LABEL_LENGTH));
    return rows.map(({ key }) => plain(`${groups.size > 1 || !key.place ? groups.get(key.group) : ""} ${places.get(key.place)}`.trim()));
  }
  const names = rows.map((row) => keyName(row.key));
  let shared = names.some((name) => name.length > LABEL_LENGTH) ? names[0] : "";
  while (shared && !names.every((name) => name.startsWith(shared) && name !== shared)) {
    shared = shared.replace(/[^{,=|/]*.$/s, "");
  }
  const rests = names.map((name) => (shared ? `…${name.slice(shared.length)}` : name));
  const short = shortenedApart(rests, LABEL_LENGTH);
  return rests.map((rest) => plain(short.get(rest)));
}

// As many of the rows in view as there is room to name.
function rowTicks(labels, range, height) {
  const [from, to] = [Math.ceil(Math.min(...range)), Math.floor(Math.max(...range))];
  const every = Math.ceil(((to - from + 1) * ROW_HEIGHT) / height);
  const tickvals = labels.map((_, i) => i).filter((i) => i >= from && i <= to && i % every === 0);
  return { tickvals, ticktext: tickvals.map((i) => labels[i]) };
}

// For each grade of severity a mark where an alert starts, and a line to where it was raised.
function markTraces(fleet, rows, marks, size) {
  const places = new Map(rows.map((row, i) => [row.key, i]));
  const mapped = marks.filter((mark) => mark.x !== null && mark.sinceX !== null && places.has(mark.key));
  return SEVERITY_COLOURS.flatMap((color, i) => {
    const own = mapped.filter((mark) => grade(mark.alert.severity) === i);
    const isLast = i === SEVERITY_COLOURS.length - 1;
    const name = isLast ? `${2 ** i}× or more` : `${2 ** i} to ${2 ** (i + 1)}×`;
    const shared = { name, legendgroup: name };
    return [{
      ...shared, ...line(color, 1.5), showlegend: false, hoverinfo: "skip", opacity: 0.55,
      x: own.flatMap((mark) => [axisValue(fleet, mark.sinceX), axisValue(fleet, mark.x), null]),
      y: own.flatMap((mark) => [places.get(mark.key), places.get(mark.key), null]),
    }, {
      ...shared, mode: "markers", marker: { color, size, symbol: "square" }, hoverinfo: "text",
      x: own.map((mark) => axisValue(fleet, mark.sinceX)),
      y: own.map((mark) => places.get(mark.key)),
      hovertext: own.map(({ key, alert }) => wrapped(`${keyName(key)}, ${times(alert.severity)}: ${alert.message}`)),
      marks: own,
    }];
  });
}

// `choose` gets the key of the row that was clicked, and the mark there if there is one.
function drawMap(element, fleet, rows, marks, choose) {
  const height = Math.min(Math.max(rows.length, 4) * 2 * ROW_HEIGHT, MAP_HEIGHT);
  const x = fleet.edges.map((edge) => axisValue(fleet, edge));
  const cells = {
    type: "heatmap", x, z: rows.map((row) => row.scores), zmin: 2.5, zmax: 8, showscale: false,
    colorscale: [[0, "#e9eef4"], [1, "#3d5a80"]], hoverongaps: false, hoverinfo: "none",
    ygap: height / rows.length >= ROW_HEIGHT / 2 ? 1 : 0,
  };
  const size = Math.min(Math.max(height / rows.length - 2, 4), 10);
  const labels = rowLabels(rows);
  const range = [rows.length - 0.5, -0.5];
  const layout = layoutOf({
    height: height + 70, hovermode: "closest", hoverdistance: 6, showlegend: true,
    xaxis: axisOf({ type: fleet.isTime ? "date" : "linear", range: [x[0], x.at(-1)], showgrid: false }),
    yaxis: axisOf({ range, showgrid: false, ticks: "", tickfont: { size: 10 }, ...rowTicks(labels, range, height) }),
  });
  layout.legend = { ...layout.legend, itemsizing: "constant", title: { text: "Severity" } };

  element.style.height = `${layout.height}px`;
  Plotly.purge(element);
  Plotly.newPlot(element, [cells, ...markTraces(fleet, rows, marks, size)], layout, ZOOMABLE);
  element.on("plotly_click", ({ points: [point] }) => {
    choose(rows[point.y].key, point.data.marks?.[point.pointIndex]);
  });
  element.on("plotly_relayout", (changes) => {
    if (!Object.keys(changes).some((name) => name.includes("range"))) return;
    const { tickvals, ticktext } = rowTicks(labels, element.layout.yaxis.range, height);
    Plotly.relayout(element, { "yaxis.tickvals": tickvals, "yaxis.ticktext": ticktext });
  });
}

// A line down the map at `x`, or none.
function markMoment(element, fleet, x) {
  const at = x === null ? [] : [axisValue(fleet, x)];
  const style = { color: colour("ink"), width: 1, dash: "dot" };
  const shapes = at.map((x0) => ({ type: "line", x0, x1: x0, yref: "paper", y0: 0, y1: 1, line: style }));
  Plotly.relayout(element, { shapes });
}

// A feature inside its expected range, with no axes. Hundreds of these cost less than one plot.
function sparkline(feature, [from, to]) {
  const [low, high] = rangeInView(feature, [from, to]);
  const points = (values) => feature.x.flatMap((x, i) => (x < from || x > to || values[i] === null
    ? [] : `${(x - from) / (to - from)},${Math.min(Math.max((high - values[i]) / (high - low), -1), 2)}`));
  const node = (tag, attributes) => {
    const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    return made;
  };
  const chart = node("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none" });
  chart.append(
    node("polygon", { points: [...points(feature.low), ...points(feature.high).reverse()].join(" ") }),
    node("polyline", { points: points(feature.value).join(" ") }),
  );
  return chart;
}
