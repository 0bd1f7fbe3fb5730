"use strict";
// The charts. Each function draws one into an element, from the data that content.py describes.

const css = getComputedStyle(document.body);
const colour = (name) => css.getPropertyValue(`--${name}`).trim();
const KINDS = { point: "circle", change: "diamond", shape: "square" };
const SPANS_DRAWN = 100;
const STATIC = { displayModeBar: false, responsive: true };
const ZOOMABLE = {
  displaylogo: false,
  responsive: true,
  showTips: false,
  doubleClick: "reset",
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

// Plotly reads tags and entities in any text it is given.
const plain = (text) => String(text).replace(/[&<>]/g, (c) => `&#${c.charCodeAt(0)};`);
const shortened = (text, n) => (text.length > n ? `${text.slice(0, n - 1)}…` : text);
const wrapped = (text) => (text.match(/\S.{0,69}(?=\s|$)|\S{70}/g) ?? []).map(plain).join("<br>");
const axisOf = (more) => ({
  gridcolor: colour("paper"), zeroline: false, automargin: true, exponentformat: "SI", ...more,
});
const layoutOf = (more) => ({
  font: { family: css.fontFamily, size: 12, color: colour("muted") },
  margin: { l: 56, r: 12, t: 28, b: 32 },
  legend: { orientation: "h", traceorder: "normal", x: 0, y: 1, yref: "container", yanchor: "top" },
  hoverlabel: { align: "left" },
  ...more,
});
const line = (color, width) => ({ mode: "lines", line: { color, width } });

// The area between two curves, as the two traces that plotly needs for it.
function band(x, low, high, name, more) {
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip", legendgroup: name };
  return [
    { ...edge, ...more, y: low, showlegend: false },
    { ...edge, ...more, y: high, name, fill: "tonexty", fillcolor: colour("band") },
  ];
}

const isSilence = (alert) => alert.views[0] === "silence";

// A feature's values, with a break in each silence, and the message of each alert that it led.
function valuesOf(feature, alerts) {
  const messages = new Map(alerts.filter((a) => a.features[0] === feature.name).map((a) => [a.x, a.message]));
  const points = feature.x.map((x, i) => [x, feature.value[i]]);
  for (const silence of alerts.filter((a) => isSilence(a) && a.features.includes(feature.name))) {
    points.splice(points.findLastIndex(([x]) => x <= silence.sinceX) + 1, 0, [silence.x, null]);
  }
  const hovertext = points.map(([x]) => (messages.has(x) ? wrapped(messages.get(x)) : ""));
  return { x: points.map(([x]) => x), y: points.map(([, y]) => y), hovertext, hoverinfo: "x+y+text" };
}

function featureTraces(feature, panel, alerts) {
  if (feature.levels) return [heatTrace(panel)];
  const { x, categories } = feature;
  const shared = { yaxis: panel.id, showlegend: panel.first };
  const series = { ...shared, ...valuesOf(feature, alerts), name: "value", legendgroup: "value" };
  if (categories.length) {
    const marker = { color: colour("series"), symbol: "line-ns-open", size: 6, line: { width: 1 } };
    return [{ ...series, mode: "markers", marker }];
  }
  const known = (values) => values.filter((_, i) => feature.low[i] !== null);
  return [
    ...band(known(x), known(feature.low), known(feature.high), "expected range", shared),
    { ...series, ...line(colour("series"), 1.2) },
  ];
}

// An alert is marked on its leading feature, or on the score if that feature has no panel.
const homeOf = (alert, panels) => panels.find((p) => p.name === alert.features[0]) ?? panels.at(-1);

// A bar along the top of the panel from an alert's estimated start, and a line where it was raised.
function spanShapes(key, panels) {
  return key.alerts.filter((alert) => alert.kind !== "point").slice(0, SPANS_DRAWN).flatMap((alert) => {
    const end = axisValue(key, alert.x);
    const shape = { type: "line", x1: end, yref: `${homeOf(alert, panels).id} domain`, y1: 1, opacity: 0.6 };
    const color = colour(alert.kind);
    return [
      { ...shape, x0: axisValue(key, alert.sinceX), y0: 1, line: { color, width: 4 } },
      { ...shape, x0: end, y0: 0, line: { color, width: 1, dash: "dot" } },
    ];
  });
}

const OUTCOMES = { recovered: "recovered", accepted: "accepted as normal" };

// Each episode as a shaded span on its leading feature, and a mark at its end that has the outcome.
function episodeShapes(key, panels) {
  return key.episodes.map((episode) => ({
    type: "rect", x0: axisValue(key, episode.sinceX), x1: axisValue(key, episode.x),
    layer: homeOf(episode, panels).data.levels ? "above" : "below",
    yref: `${homeOf(episode, panels).id} domain`, y0: 0, y1: 1,
    fillcolor: colour("point"), opacity: 0.12, line: { width: 0 },
  }));
}

function outcomeTraces(key, panels) {
  const legend = new Set();
  const symbols = [["recovered", "circle-open"], ["accepted", "square-open"], [null, "triangle-right-open"]];
  return panels.flatMap((panel) => symbols.flatMap(([outcome, symbol]) => {
    const own = key.episodes.filter((each) => each.outcome === outcome && homeOf(each, panels) === panel);
    if (!own.length) return [];
    const name = OUTCOMES[outcome] ?? "still open";
    const showlegend = !legend.has(name);
    legend.add(name);
    return {
      x: own.map(({ x }) => x), y: own.map(({ x }) => valueAt(panel.data, x)),
      name, legendgroup: name, showlegend, hoverinfo: "x+text", hovertext: name,
      mode: "markers", yaxis: panel.id, cliponaxis: false,
      marker: { color: colour("ink"), symbol, size: 9, line: { width: 1.5 } },
    };
  }));
}

function alertTraces(key, panels) {
  const legend = new Set();
  const pointsOnTop = Object.entries(KINDS).reverse();
  return panels.flatMap((panel) => pointsOnTop.flatMap(([kind, symbol]) => {
    const alerts = key.alerts.filter((alert) => alert.kind === kind && homeOf(alert, panels) === panel);
    if (!alerts.length) return [];
    const showlegend = !legend.has(kind);
    legend.add(kind);
    return {
      x: alerts.map((alert) => alert.x),
      y: alerts.map((alert) => alert.marked?.[1] ?? valueAt(panel.data, alert.x)),
      hovertext: alerts.map((alert) => wrapped(alert.message)),
      hoverinfo: "text", mode: "markers", yaxis: panel.id, cliponaxis: false,
      name: `${kind} alert`, legendgroup: kind, showlegend,
      marker: { color: colour(kind), symbol, size: 10, line: { color: "#fff", width: 1.5 } },
    };
  }));
}

// A heat map has no one value, so its marks go along its top.
function valueAt(data, x) {
  if (data.levels) return data.levels.length;
  const index = data.x.findIndex((own) => own >= x);
  return data.value.at(index) ?? null;
}

// The y range that fits a panel's values in view, and as much of its band as leaves them legible.
function rangeInView(data, [from, to]) {
  if (data.levels) return [0, data.levels.length];
  if (data.categories?.length) return [-0.6, data.categories.length - 0.4];
  const inView = (values) => values.filter((y, i) => y !== null && data.x[i] >= from && data.x[i] <= to);
  const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
  const most = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
  const values = inView(data.value);
  if (!values.length) return [0, 1];
  let [low, high] = [least(values), most(values)];
  const span = high - low || Math.abs(high) / 10 || 1;
  low = Math.max(Math.min(low, least(inView(data.low ?? []))), low - span / 4);
  high = Math.min(Math.max(high, most(inView(data.high ?? []))), high + span / 4);
  return [low - span / 16, high + span / 16];
}

// One panel for each feature and one for the score, from the top down, with their heights.
// A distribution has a second for its traffic.
function panelsOf(key) {
  const height = Math.max(300 / Math.max(key.features.length, 1), 100);
  const panels = [
    ...key.features.flatMap((data) => [
      { data, name: data.name, title: withUnit(data.name, data.unit), height: data.levels ? 300 : height },
      ...(data.levels ? [{ data: requestsOf(data), title: "requests per interval", height: 56, isAside: true }] : []),
    ]),
    { data: key.scores, title: "score", height: 56, isAside: true },
  ];
  const gap = 24;
  const total = panels.reduce((sum, panel) => sum + panel.height + gap, 0);
  let top = total;
  for (const [i, panel] of panels.entries()) {
    const suffix = i ? i + 1 : "";
    const domain = [(top - gap - panel.height) / total, (top - gap) / total];
    Object.assign(panel, { id: `y${suffix}`, axis: `yaxis${suffix}`, first: i === 0, domain });
    top -= panel.height + gap;
  }
  return [panels, total];
}

// A silence may be found after a key's last row.
const lastOf = (key) => Math.max(key.scores.x.at(-1), key.alerts.at(-1)?.x ?? -Infinity);

function drawSeries(element, key) {
  const [panels, height] = panelsOf(key);
  const [first, last] = [key.scores.x[0], lastOf(key)];
  const margin = (last - first) / 200 || 1;
  const whole = [first - margin, last + margin];
  const layout = layoutOf({
    height: height + 60,
    hovermode: "closest",
    xaxis: axisOf({
      type: key.isTime ? "date" : "linear", anchor: panels.at(-1).id,
      range: whole.map((x) => axisValue(key, x)), exponentformat: "none",
    }),
    annotations: panels.map((panel) => ({
      text: `<b>${plain(shortened(panel.title, 100))}</b>`, showarrow: false,
      x: 0, xref: "paper", xanchor: "left", y: panel.domain[1], yref: "paper", yanchor: "bottom",
      yshift: 3,
    })),
    shapes: [...episodeShapes(key, panels), ...spanShapes(key, panels), ...rangeShapes(key, panels)],
  });
  for (const { axis, domain, data, isAside } of panels) {
    layout[axis] = axisOf({ domain, fixedrange: true, range: rangeInView(data, whole), nticks: isAside ? 3 : 6 });
    if (data.levels) Object.assign(layout[axis], heatAxis(data, key.alerts));
    if (data.categories?.length) {
      layout[axis].tickvals = data.categories.map((_, i) => i);
      layout[axis].ticktext = data.categories.map((name) => plain(shortened(name, 24)));
    }
  }
  const traces = [
    ...panels.flatMap((panel) => (panel.isAside ? {
      x: panel.data.x, y: panel.data.value, yaxis: panel.id,
      ...line(colour("muted"), 1), showlegend: false, hoverinfo: "x+y",
    } : featureTraces(panel.data, panel, key.alerts))),
    ...outcomeTraces(key, panels),
    ...alertTraces(key, panels),
  ].map((trace) => ({ ...trace, x: trace.x.map((x) => axisValue(key, x)) }));

  element.style.height = `${layout.height}px`;
  Plotly.newPlot(element, traces, layout, ZOOMABLE);
  element.on("plotly_relayout", (changes) => {
    if (!Object.keys(changes).some((name) => name.startsWith("xaxis"))) return;
    const view = element.layout.xaxis.range.map((x) => (key.isTime ? fromDateText(x) : x));
    const ranges = panels.map(({ axis, data }) => [`${axis}.range`, rangeInView(data, view)]);
    Plotly.relayout(element, Object.fromEntries(ranges));
  });
}

// Dates go to plotly as text, since it would show numbers in the zone of whoever opens the page.
const dateText = (x) => new Date(x).toISOString().replace("T", " ").slice(0, -1);
const axisValue = (key, x) => (key.isTime ? dateText(x) : x);
const fromDateText = (text) => Date.parse(text.length > 10 ? `${text.replace(" ", "T")}Z` : text);

const episodeOf = (key, alert) => (alert.kind === "point" && !isSilence(alert)
  ? key.episodes?.find(({ sinceX, x }) => sinceX <= alert.x && alert.x <= x) : undefined);

// The stretch of a key's axis that shows an alert, and its episode, up close.
function around(key, alert) {
  const { x } = key.scores;
  const step = (x.at(-1) - x[0]) / key.rows;
  const end = episodeOf(key, alert)?.x ?? alert.x;
  const margin = Math.max(80 * step, end - alert.sinceX);
  return [Math.max(alert.sinceX - margin, x[0]), Math.min(end + margin, lastOf(key) + step)];
}

function zoomTo(element, key, alert) {
  Plotly.relayout(element, { "xaxis.range": around(key, alert).map((end) => axisValue(key, end)) });
}

// A fit's frame is divided evenly among the steps of a curve, whose heights are relative to flat.
const centres = (fit, n) => Array.from({ length: n }, (_, i) => fit.low + (fit.width * (i + 0.5)) / n);
const heights = (fit, relative) => relative.map((height) => height / fit.width);

const shaded = ([x0, x1]) => ({
  type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, layer: "below",
  fillcolor: "#fbf4dc", line: { color: "#e9d9a4", width: 1 },
});

function drawShares(element, fit, { names, colours, height, shapes }) {
  const traces = fit.shares.map((y, i) => ({
    type: "bar", y, name: names[i], marker: { color: colours[i] }, hoverinfo: "y",
  }));
  const xaxis = axisOf({
    tickvals: fit.categories.map((_, i) => i),
    ticktext: fit.categories.map((name) => plain(shortened(name, 24))),
  });
  const yaxis = axisOf({ tickformat: ".1~%" });
  element.style.height = `${height}px`;
  Plotly.newPlot(element, traces, layoutOf({ height, xaxis, yaxis, shapes, dragmode: false }), STATIC);
}

function drawComparison(element, alert) {
  if (alert.marked) return drawUsualAndFaulty(element, alert);
  const fit = alert.comparison;
  const names = ["before", "after"].map((when, i) => `${when} (${fit.n[i].toLocaleString("en")} rows)`);
  const colours = [colour("series"), colour(alert.kind)];
  const ranges = alert.ranges.filter((range) => range.feature === fit.feature);
  if (fit.categories) {
    const named = ranges.map((range) => fit.categories.indexOf(range.category)).filter((i) => i >= 0);
    const shapes = named.map((i) => shaded([i - 0.48, i + 0.48]));
    return drawShares(element, fit, { names, colours, height: 190, shapes });
  }

  const traces = fit.densities.map((density, i) => ({
    x: centres(fit, density.length), y: heights(fit, density), name: names[i],
    ...line(colours[i], 1.6), fill: "tozeroy", fillcolor: `${colours[i]}22`, hoverinfo: "x+y",
  }));
  const [from, to] = [fit.low, fit.low + fit.width];
  const within = (x) => Math.min(Math.max(x, from), to);
  const shapes = ranges.map((range) => shaded([range.low ?? from, range.high ?? to].map(within)));
  const top = Math.max(...traces.flatMap((trace) => trace.y));
  traces.push({
    x: fit.rug.map((place) => from + place * fit.width), y: fit.rug.map(() => -0.06 * top),
    mode: "markers", marker: { color: colours[1], symbol: "line-ns-open", size: 6 },
    showlegend: false, hoverinfo: "x",
  });
  const beyond = fit.outside ? ` (${fit.outside.toLocaleString("en")} off the scale)` : "";
  const title = { text: plain(shortened(fit.feature, 36)) + beyond, standoff: 4, font: { size: 12 } };
  const xaxis = axisOf({ range: [from, to], title });
  const yaxis = axisOf({ range: [-0.12 * top, 1.05 * top], visible: false, fixedrange: true });
  const margin = { l: 8, r: 8, t: 28, b: 40 };
  Plotly.newPlot(element, traces, layoutOf({ height: 190, margin, xaxis, yaxis, shapes }), STATIC);
}

// The density above the map of shrinkage, on one axis of values.
function drawFit(element, { fit, name }) {
  if (fit.categories) {
    return drawShares(element, fit, { names: ["share"], colours: [colour("series")], height: 260 });
  }
  const x = centres(fit, fit.density.length);
  const map = {
    type: "heatmap", x, yaxis: "y2", zmin: 0, zmax: 1, ygap: 1, hoverongaps: false,
    z: fit.shrinkage.map((nodes) => x.map((_, i) => nodes[Math.floor((i * nodes.length) / x.length)])),
    colorscale: [[0, "#0b2f5e"], [0.5, "#5b9bd5"], [1, "#edf3fa"]],
    colorbar: {
      len: 0.42, y: 0, yanchor: "bottom", ypad: 6, thickness: 10, outlinewidth: 0,
      tickvals: [0, 1], ticktext: ["least shrunk", "fully shrunk"],
    },
    hovertemplate: "around %{x:.4~g}, depth %{y}: shrinkage %{z}<extra></extra>",
  };
  const traces = [
    ...band(x, ...fit.band.map((edge) => heights(fit, edge)), "95% credible band", {}),
    { x, y: heights(fit, fit.density), name: "density", ...line(colour("series"), 1.6), hoverinfo: "x+y" },
    map,
  ];
  const layout = layoutOf({
    height: 440,
    xaxis: axisOf({ anchor: "y2", title: { text: plain(shortened(name, 100)), standoff: 6 } }),
    yaxis: axisOf({
      domain: [0.47, 1], title: { text: "density" }, rangemode: "tozero", exponentformat: "e",
    }),
    yaxis2: axisOf({
      domain: [0, 0.42], title: { text: "depth" }, autorange: "reversed", dtick: 1,
      showgrid: false, fixedrange: true,
    }),
  });
  element.style.height = `${layout.height}px`;
  Plotly.newPlot(element, traces, layout, ZOOMABLE);
}
