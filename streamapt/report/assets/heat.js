
// The charts of a distribution, from the data that heat.py describes. On their axis of values,
// band k runs from k to k + 1, and ends at bounds[k].

const [DECADES, LEVELS_A_DECADE] = [6, 100];
const shareOf = (level) => (level ? 10 ** (level / LEVELS_A_DECADE - DECADES) : 0);
const HEAT_COLOURS = [[0, "#edf3fa"], [0.35, "#c3d9f0"], [0.7, "#5b9bd5"], [1, "#0b2f5e"]];
const PALEST = 1e-4;
const percent = (share) => `${Number((100 * share).toPrecision(2))}%`;

// Each bound in three digits, or as many more as tell them all apart.
function boundLabels(bounds) {
  for (let digits = 3; ; digits += 1) {
    const labels = bounds.map((bound) => String(Number(bound.toPrecision(digits))));
    if (new Set(labels).size === labels.length) return labels;
  }
}

function bandLabels(bounds) {
  const labels = boundLabels(bounds);
  return [...labels.map((high, k) => (k ? `${labels[k - 1]} to ${high}` : `up to ${high}`)), `over ${labels.at(-1)}`];
}

// About `n` ticks at most: those of the `wanted` places that are bounds, and others clear of them.
function boundTicks(bounds, n, wanted) {
  const labels = boundLabels(bounds);
  const apart = Math.ceil(bounds.length / n);
  const tickvals = [];
  for (const place of [...wanted, ...bounds.map((_, k) => k + 1)]) {
    if (labels[place - 1] && tickvals.every((other) => Math.abs(other - place) >= apart)) tickvals.push(place);
  }
  tickvals.sort((a, b) => a - b);
  return {
    tickvals, ticktext: tickvals.map((place) => labels[place - 1]), range: [0, bounds.length + 1],
    ticks: "outside", ticklen: 4, tickcolor: colour("muted"), tickangle: 0,
  };
}

const withUnit = (name, unit) => (unit ? `${name} (${shortened(unit, 20)})` : name);
const middles = (edges) => edges.slice(1).map((edge, i) => (edges[i] + edge) / 2);
const requestsOf = (feature) => ({ x: middles(feature.edges), value: feature.requests });

function heatAxis(feature, alerts) {
  const own = alerts.filter((alert) => alert.marked && alert.features[0] === feature.name);
  const [gravest] = own.sort((a, b) => b.severity - a.severity);
  return { ...boundTicks(feature.bounds, 14, gravest?.marked ?? []), showgrid: false };
}

function heatTrace({ data, id, domain }) {
  const shares = data.levels.map((levels) => levels.map(shareOf));
  const darkest = Math.max(...shares.map((band) => Math.max(...band)));
  const decades = [-4, -3, -2, -1, 0];
  return {
    type: "heatmap", yaxis: id, x: data.edges, y: [0, ...shares.map((_, k) => k + 1)],
    z: shares.map((band) => band.map((share) => (share ? Math.log10(share) : null))),
    zmin: Math.log10(PALEST), zmax: Math.log10(darkest), colorscale: HEAT_COLOURS,
    colorbar: {
      y: domain[0], yanchor: "bottom", len: domain[1] - domain[0], ypad: 0, thickness: 10, outlinewidth: 0,
      tickvals: decades, ticktext: decades.map((decade) => percent(10 ** decade)),
    },
    customdata: shares, text: bandLabels(data.bounds).map((label) => data.requests.map(() => label)),
    hoverongaps: false, hovertemplate: "%{x}<br>%{text}: %{customdata:.2~p} of requests<extra></extra>",
  };
}

// A box round the range that each alert names, from its episode's start or its own to the end.
function rangeShapes(key, panels) {
  const gravest = key.alerts.filter((alert) => alert.marked).sort((a, b) => b.severity - a.severity);
  const half = (key.scores.x.at(-1) - key.scores.x[0]) / Math.max(key.rows - 1, 1) / 2;
  return gravest.slice(0, SPANS_DRAWN).map((alert) => {
    const episode = episodeOf(key, alert) ?? { sinceX: alert.x, x: alert.x };
    const isFirst = key.alerts.find((other) => other.marked && other.x >= episode.sinceX) === alert;
    return {
      type: "rect", yref: homeOf(alert, panels).id, y0: alert.marked[0], y1: alert.marked[1],
      x0: axisValue(key, (isFirst ? episode.sinceX : alert.x) - half), x1: axisValue(key, episode.x + half),
      line: { color: colour("point"), width: 1.5 },
    };
  });
}

// The share of the requests in an alert's range, as a series like any other.
function shareInRange(feature, { marked: [low, high] }) {
  const bands = feature.levels.slice(Math.floor(low), Math.ceil(high));
  const value = feature.requests.map((n, i) => (n ? bands.reduce((sum, band) => sum + shareOf(band[i]), 0) : null));
  const none = value.map(() => null);
  return { x: middles(feature.edges), value, low: none, high: none };
}

// Heights are square roots, so that a fault in 1% of the requests shows beside their bulk.
function drawUsualAndFaulty(element, alert) {
  const { bounds, unit, shares, n, feature } = alert.comparison;
  const labels = bandLabels(bounds);
  const traces = [["usual", "series"], ["in the fault", "point"]].map(([name, tint], i) => ({
    type: "bar", name: `${name} (${COMPACT.format(n[i])} requests)`, marker: { color: colour(tint) },
    x: labels.map((_, k) => k + 0.5), y: shares[i].map(Math.sqrt),
    hovertext: shares[i].map((share, k) => `${labels[k]}: ${percent(share)}`), hoverinfo: "text",
  }));
  const top = 1.05 * Math.max(...traces.flatMap((trace) => trace.y));
  const ticks = top > 0.55 ? [0, 0.01, 0.1, 0.25, 0.5, 1] : [0, 0.01, 0.05, 0.1, 0.2];
  const title = { text: plain(withUnit(shortened(feature, 50), unit)), standoff: 4, font: { size: 12 } };
  Plotly.newPlot(element, traces, layoutOf({
    height: 190, margin: { l: 40, r: 8, t: 28, b: 40 }, bargap: 0.15, dragmode: false,
    xaxis: axisOf({ ...boundTicks(bounds, 6, alert.marked), title }),
    yaxis: axisOf({ range: [0, top], tickvals: ticks.map(Math.sqrt), ticktext: ticks.map(percent) }),
    shapes: [shaded(alert.marked)],
  }), STATIC);
}
