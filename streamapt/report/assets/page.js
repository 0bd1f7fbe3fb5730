
// The page around the charts. Text from the data only ever enters it as text nodes.

const report = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const count = (n) => n.toLocaleString("en");
const ITEMS_LISTED = 1000;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const badge = (kind, text) => element("span", { className: `badge ${kind}`, title: kind }, text);
const keyName = (key) => key.key || "(empty)";
const groupNames = shortenedApart(report.keys.map((key) => key.group ?? ""), 48);
const timeOf = (key, alert) => (key.isTime ? dateText(alert.x).replace(/\.000$/, "") : "");

const times = (severity) => `${severity < 9.95 ? severity.toFixed(1) : COMPACT.format(severity)}×`;
const COMPACT = new Intl.NumberFormat("en", { notation: "compact" });

function bringIntoView(id, block = "start") {
  const isStill = matchMedia("(prefers-reduced-motion: reduce)").matches;
  byId(id).scrollIntoView({ behavior: isStill ? "instant" : "smooth", block });
}

function press(buttons, chosen) {
  for (const button of buttons) button.ariaPressed = button === chosen;
}

// Buttons of which one at a time is pressed.
function choices(items, labelOf, choose) {
  const buttons = items.map((item) => element("button", {
    onclick({ currentTarget }) {
      press(buttons, currentTarget);
      choose(item);
    },
  }, ...labelOf(item)));
  return buttons;
}

function showSeries(key) {
  byId("series-title").textContent = key.key === null ? "The series" : keyName(key);
  Plotly.purge("series");
  byId("series").hidden = !key.features;
  const hints = [];
  if (!key.features) {
    hints.push(key.rows ? "The page has no room for this key's charts. Scan its rows alone to see them."
      : "This key has no rows in this scan.");
  } else {
    drawSeries(byId("series"), key);
    hints.push("Drag to zoom; double-click to zoom out.");
    hints.push(key.isTime ? `Times are in ${report.timezone}.` : "Rows count from 0.");
    const heats = key.features.filter((feature) => feature.levels);
    if (heats.length) hints.push("Colour is a bucket's share of the requests, and a box is an alert's range.");
    if (key.episodes.length) hints.push("An episode is shaded, and the mark at its end says how it ended.");
    if (key.counts.change || key.counts.shape) {
      hints.push("A bar runs from a change's estimated start to its alert.");
    }
    if (heats.some((heat) => heat.isPooled)) {
      hints.push(`${count(key.rows)} intervals are pooled, except near the gravest alerts.`);
    } else if (key.isThinned) {
      hints.push(`${count(key.rows)} rows are thinned to their extremes, except next to alerts.`);
    }
    if (key.nFeatures > key.features.length) {
      hints.push(`These ${key.features.length} of ${count(key.nFeatures)} features have the most alerts.`);
    }
  }
  byId("series-hint").textContent = hints.join(" ");
}

function outcomeOf(key, alert) {
  const episode = episodeOf(key, alert);
  if (!episode) return [];
  const end = key.isTime ? timeOf(key, episode) : `row ${count(episode.x)}`;
  return [" ", element("small", {}, episode.outcome ? `${OUTCOMES[episode.outcome]} at ${end}` : "still open")];
}

function showAlerts(key) {
  const total = Object.values(key.counts).reduce((a, b) => a + b, 0);
  const hints = [];
  if (total > key.alerts.length) hints.push(`The gravest ${count(key.alerts.length)} of`);
  hints.push(`${count(total)} in all.`);
  if (key.alerts.length && key.features) hints.push("Choose one to see it up close.");
  byId("alerts-hint").textContent = total ? hints.join(" ") : "None.";

  const table = byId("alerts");
  table.hidden = !key.alerts.length;
  table.classList.toggle("untimed", !key.isTime);
  table.tBodies[0].replaceChildren(...key.alerts.map((alert) => {
    const onclick = () => {
      if (!key.features) return;
      zoomTo(byId("series"), key, alert);
      bringIntoView("series", "nearest");
    };
    const onkeydown = (event) => event.key === "Enter" ? onclick() : undefined;
    return element("tr", { onclick, onkeydown, tabIndex: 0 },
      element("td", {}, badge(alert.kind, alert.kind)),
      element("td", { className: "number" }, count(alert.index)),
      element("td", { className: "time" }, timeOf(key, alert)),
      element("td", { className: "number" }, times(alert.severity)),
      element("td", { className: "number" }, alert.score.toFixed(1)),
      element("td", {}, alert.message, ...outcomeOf(key, alert)));
  }));
}

// The first comparisons are drawn when the page is idle, and the rest as they scroll into view.
const DRAWN_UNASKED = 30;
const ABOVE_THE_MODEL = 9;
const undrawn = new Map();
const observer = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) if (isIntersecting) drawLate(target);
}, { rootMargin: "300px" });

function drawLate(chart) {
  if (!undrawn.has(chart)) return;
  drawComparison(chart, undrawn.get(chart));
  undrawn.delete(chart);
  observer.unobserve(chart);
}

function showComparisons(key) {
  byId("comparisons").querySelectorAll(".js-plotly-plot").forEach((chart) => Plotly.purge(chart));
  observer.disconnect();
  undrawn.clear();
  const alerts = key.alerts.filter((alert) => alert.comparison);
  byId("changes").hidden = !alerts.length;
  byId("densities-hint").hidden = alerts.every((alert) => alert.marked);
  byId("buckets-hint").hidden = !alerts.some((alert) => alert.marked);
  byId("changes").style.order = alerts.length > ABOVE_THE_MODEL ? 1 : 0;
  byId("comparisons").replaceChildren(...alerts.map((alert) => {
    const chart = element("div", { className: "chart" });
    undrawn.set(chart, alert);
    observer.observe(chart);
    const where = [`row ${count(alert.index)}`, timeOf(key, alert)].filter(Boolean).join(" · ");
    const caption = [badge(alert.kind, alert.kind), ` ${where}`, element("p", {}, alert.message)];
    return element("figure", {}, element("figcaption", {}, ...caption), chart);
  }));
  for (const chart of [...undrawn.keys()].slice(0, DRAWN_UNASKED)) setTimeout(drawLate, 0, chart);
}

function showFit(feature) {
  const { fit } = feature;
  const hints = [];
  if (fit.categories) {
    hints.push(`Each category's share of the last ${count(fit.n[0])} values.`);
  } else {
    hints.push(`A Markov adaptive Pólya tree fitted to the last ${count(fit.n)} values.`);
    if (fit.outside) hints.push(`Not shown: ${count(fit.outside)} far from the rest.`);
    hints.push("Below it is the shrinkage of each split, from wide ranges at the top to narrow ones:",
      "dark where the data have structure at that scale, pale where they are flat,",
      "blank where there are too few.");
  }
  byId("model-hint").textContent = hints.join(" ");
  drawFit(byId("density"), feature);
}

function showModel(key) {
  const features = (key.features ?? []).filter((feature) => feature.fit);
  const buttons = choices(features, (feature) => [shortened(feature.name, 40)], showFit);
  byId("model").hidden = !features.length;
  byId("features").hidden = features.length < 2;
  byId("features").replaceChildren(...buttons);
  buttons[0]?.click();
}

function showKey(key) {
  showSeries(key);
  showAlerts(key);
  showComparisons(key);
  showModel(key);
}

// Lists those of the buttons for which `wanted` holds, as far as a list stays quick.
function list(id, buttons, wanted) {
  const found = buttons.filter((_, i) => wanted(i));
  const items = found.slice(0, ITEMS_LISTED).map((button) => element("li", {}, button));
  if (found.length > ITEMS_LISTED) {
    const more = `Filter to see ${count(found.length - ITEMS_LISTED)} more.`;
    items.push(element("li", { className: "hint" }, more));
  }
  byId(id).replaceChildren(...items);
}

function showKeyList() {
  const label = (key) => [
    element("span", { className: "name" }, shortened(keyName(key), 120)),
    ...Object.keys(KINDS).filter((kind) => key.counts[kind])
      .map((kind) => badge(kind, count(key.counts[kind]))),
    element("span", { className: "peak" }, key.severity ? times(key.severity) : ""),
  ];
  const buttons = choices(report.keys, label, (key) => visit(key));
  const fleet = report.fleet && new Fleet(report.fleet, showChosen, visit);

  function showChosen(key, alert) {
    press(buttons, buttons[report.keys.indexOf(key)]);
    showKey(key);
    if (alert && key.features) zoomTo(byId("series"), key, alert);
  }

  function visit(key, alert) {
    fleet?.leaveIncident();
    showChosen(key, alert);
    bringIntoView("key");
  }

  const filter = () => {
    const text = byId("filter").value.toLowerCase();
    const matches = (key) => keyName(key).toLowerCase().includes(text);
    list("key-list", buttons, (i) => matches(report.keys[i]));
    fleet?.filter(matches);
  };
  byId("keys").hidden = false;
  byId("filter").oninput = filter;
  filter();
  if (fleet?.incidents.length) fleet.showIncident(fleet.incidents[0]);
  else showChosen(report.keys[0]);
}

byId("facts").append(...Object.entries(report.facts).map(([label, text]) =>
  element("div", {}, element("dt", {}, label), element("dd", {}, text))));
byId("notes").append(...report.notes.map((note) => element("li", {}, `Note: ${note}.`)));
if (!report.keys.length) document.querySelector("main").hidden = true;
else if (report.keys[0].key === null && !report.fleet) showKey(report.keys[0]);
else showKeyList();
