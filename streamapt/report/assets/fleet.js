
// The part of the page that shows several keys at once: the incidents, the map, and one incident.

const MOVES = { up: "up", down: "down", both: "unusual" };
const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
const MOST_NAMED = 3;

function someOf(names) {
  const more = names.length > MOST_NAMED ? ` and ${count(names.length - MOST_NAMED)} more` : "";
  return names.slice(0, MOST_NAMED).join(", ") + more;
}

function severityBadge(severity) {
  const made = element("span", { className: "severity", title: "severity" }, times(severity));
  made.style.background = SEVERITY_COLOURS[grade(severity)];
  made.style.color = grade(severity) < 2 ? colour("ink") : "#fff";
  return made;
}

// Such as "latency up". A feature that the key's `name` has told already is not repeated.
function symptom({ key, alert }, name = keyName(key)) {
  const feature = alert.features[0] ?? "";
  const move = isSilence(alert) ? "silent" : MOVES[alert.direction];
  if (key.group) {
    const isImplied = isSilence(alert) || feature === "value" || key.group.split("|").includes(feature);
    return [groupNames.get(key.group), isImplied ? "" : shortened(feature, 40), move].filter(Boolean).join(" ");
  }
  if (isSilence(alert)) return move;
  return name.split(/[|{]/).includes(feature) ? move : `${shortened(feature, 40)} ${move}`.trim();
}

// A feature that has a key to itself, as "web-1|latency" has, still belongs to "web-1".
function ownerOf({ key, alert }) {
  const whole = `|${key.key ?? ""}`;
  const own = `|${alert.features[0]}`;
  const ending = [own, `${own}|distribution`].find((each) => whole.endsWith(each));
  return whole.slice(1, ending && -ending.length);
}

const distinct = (items) => [...new Set(items)];

// A mark is an alert with its key and its place on the map. In an incident that would have paged
// they come earliest first, and otherwise gravest first.
class Incident {
  constructor(marks) {
    this.marks = marks;
    [this.lead] = marks;
    this.severity = Math.max(...marks.map(({ alert }) => alert.severity));
    const seen = new Set();
    this.members = marks.filter(({ key }) => !seen.has(key) && seen.add(key));
  }

  get title() {
    const { lead, members } = this;
    if (lead.key.group) {
      const alike = members.filter((member) => symptom(member) === symptom(lead));
      const places = alike.map(({ key }) => shortened(key.place ?? "", 60)).filter(Boolean);
      const where = places.length ? ` on ${someOf(places)}` : "";
      const others = members.length - alike.length;
      return `${symptom(lead)}${where}${others ? `, with ${plural(others, "other key")}` : ""}`;
    }
    if (members.length === 1) return `${shortened(keyName(lead.key), 120)}: ${symptom(lead)}`;
    const told = (member) => symptom(member, ownerOf(member));
    const owners = distinct(members.map(ownerOf));
    if (owners.length === 1) {
      return [shortened(owners[0], 120), someOf(distinct(members.map(told)))].filter(Boolean).join(": ");
    }
    const nAlike = distinct(members.filter((member) => told(member) === told(lead)).map(ownerOf)).length;
    return `${plural(owners.length, "key")}: ${told(lead)}${nAlike < owners.length ? ` on ${count(nAlike)}` : ""}`;
  }
}

class Fleet {
  // `show` puts a key and one of its alerts on the page; `visit` also leaves the incident for them.
  constructor(data, show, visit) {
    Object.assign(this, { data, show, visit });
    const keys = new Map(report.keys.map((key) => [key.key, key]));
    const inOrder = new Intl.Collator("en", { numeric: true }).compare;
    this.rows = data.rows.map((row) => ({ ...row, key: keys.get(row.key) }))
      .sort((a, b) => inOrder(keyName(a.key), keyName(b.key)));
    this.incidents = data.incidents.map((entries) => new Incident(entries.map((entry) => {
      const key = keys.get(entry.key);
      return { ...entry, key, alert: key.alerts.find((alert) => alert.number === entry.number) };
    })));
    this.buttons = choices(this.incidents, (incident) => this.label(incident), (incident) => this.open(incident));
    this.moment = null;

    byId("fleet").hidden = byId("incidents").hidden = false;
    const nPaging = this.incidents.filter(({ lead }) => lead.pages).length;
    const nOthers = this.incidents.length - nPaging;
    const others = nOthers ? `, and ${count(nOthers)} with changes only` : "";
    byId("incidents-hint").textContent = `${nPaging ? count(nPaging) : "none"}${others}${this.incidents.length > 1 ? "; gravest first" : ""}`;
    const isPart = this.rows.length < report.keys.length;
    byId("map-hint").textContent = [
      isPart ? `The ${count(this.rows.length)} most anomalous of ${count(report.keys.length)} keys.` : "",
      "A square is where an alert starts. Blue is a high score, and white is no data.",
      "Click to see the series; drag to zoom.",
      data.isTime ? `Times are in ${report.timezone}.` : "Each key's rows count from 0.",
    ].join(" ");
  }

  when({ lead }) {
    if (lead.sinceX === null) return "at no known time";
    return this.data.isTime ? dateText(lead.sinceX).slice(0, 16) : `row ${count(lead.sinceX)}`;
  }

  label(incident) {
    const { message } = incident.lead.alert;
    return [
      severityBadge(incident.severity),
      element("span", { className: "name" }, incident.title),
      element("small", {}, `${this.when(incident)} · ${plural(incident.marks.length, "alert")}`),
      element("small", { title: message }, message),
    ];
  }

  // Keeps to the keys for which `matches` holds, and to the incidents that have one.
  filter(matches) {
    list("incident-list", this.buttons, (i) => this.incidents[i].members.some(({ key }) => matches(key)));
    const rows = this.rows.filter(({ key }) => matches(key));
    byId("map").hidden = !rows.length;
    if (!rows.length) return;
    drawMap(byId("map"), this.data, rows, this.incidents.flatMap(({ marks }) => marks), (key, mark) => {
      if (mark) this.open(this.incidents.find(({ marks }) => marks.includes(mark)), mark);
      else this.visit(key);
    });
    if (this.moment !== null) markMoment(byId("map"), this.data, this.moment);
  }

  open(incident, mark) {
    this.showIncident(incident, mark);
    bringIntoView(incident.members.length > 1 ? "incident" : "key");
  }

  showIncident(incident, { key, alert } = incident.lead) {
    const { members } = incident;
    const cards = choices(members, card, (member) => {
      this.show(member.key, member.alert);
      bringIntoView("series", "nearest");
    });
    press(cards, cards[members.findIndex((member) => member.key === key)]);
    byId("members").replaceChildren(...cards);
    byId("incident-title").textContent = incident.title;
    const start = incident.lead.pages
      ? `Started with ${shortened(keyName(incident.lead.key), 120)}, ${this.when(incident)}. Earliest first`
      : `They start together, ${this.when(incident)}. Gravest first`;
    byId("incident-hint").textContent = `${start}; choose one to see it below.`;
    this.select(incident);
    this.show(key, alert);
  }

  leaveIncident() {
    this.select(null);
  }

  select(incident) {
    press(this.buttons, this.buttons[this.incidents.indexOf(incident)]);
    byId("incident").hidden = !(incident?.members.length > 1);
    this.moment = incident?.lead.sinceX ?? null;
    if (!byId("map").hidden) markMoment(byId("map"), this.data, this.moment);
  }
}

function card(mark) {
  const { key, alert } = mark;
  const feature = key.features?.find(({ name }) => name === alert.features[0]);
  const series = feature?.levels ? (alert.marked && shareInRange(feature, alert)) : feature;
  return [
    element("span", { className: "name", title: alert.message }, shortened(key.place || keyName(key), 80)),
    severityBadge(alert.severity),
    element("small", {}, symptom(mark)),
    ...(series ? [sparkline(series, around(key, alert))] : []),
  ];
}
