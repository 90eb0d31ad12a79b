// Build the page from its own data, or keep it in step with the server's.

const POLL_MS = 200;
const RETRY_MS = 2000;
/** The latest answers about the run's files and about its receiver; null where none came. */
const heard = { status: undefined, receiver: undefined, problems: [] };
const parts = new Map();
const byId = (id) => document.getElementById(id);

/** The kinds of part in their order, and the data that a run has for each. */
const PART_DATA = {
  sky: (run) => run.sky,
  station: (run) => run.sky?.stations.some(({ radar }) => radar) && run.sky,
  radar: (run) => run.radar,
  bearing: (run) => run.bearing,
};

function newPart(kind, number, live) {
  if (kind === "bearing") return new BearingPart("Bearings", live);
  if (kind === "sky") return new SkyPart(live, (name) => showStation(number, name));
  const maps = live ? new ServedMaps(number) : new StoredMaps();
  const part =
    kind === "station" ? new StationPart(live, maps) : new RadarPart("Radar", live, maps);
  parts.get(`sky-${number}`)?.clock.link(part.clock);
  return part;
}

function showStation(number, name) {
  const part = parts.get(`station-${number}`);
  part?.select(name);
  part?.root.scrollIntoView({ behavior: "smooth" });
}

function showProblems(runs) {
  const fault = ([names, seen, remedy]) => [
    el("b", {}, `${names.join(", ")}: `),
    ...prose(seen),
    " ",
    el("span", {}, prose(remedy ?? "")),
  ];
  heard.problems = runs.flatMap(({ problems, sky }) => [
    ...problems.map(prose),
    ...(sky ? stationFaults(sky) : []).map(fault),
  ]);
  showBanners();
}

function showBanners() {
  const fault = ({ code, seen, remedy, since_s }) =>
    el(
      "p",
      { class: "problem fault", "data-fault": code },
      el("b", {}, prose(seen)),
      " ",
      prose(remedy),
      " ",
      el("small", {}, `since ${utc(since_s)} UTC`),
    );
  const copied = (line) => line.flat().map((piece) => piece.cloneNode?.(true) ?? piece);
  fill(byId("problems"), [
    ...(heard.receiver?.faults ?? []).map(fault),
    ...heard.problems.map((line) => el("p", { class: "problem" }, copied(line))),
  ]);
}

function showPage(data, live) {
  Object.assign(palette, { map: data.map_colours, tracks: data.track_colours });
  TileLayer.source = data.tiles;
  Chart.grounds ??= new Grounds(data.grounds);
  const wanted = data.runs.flatMap((run, number) =>
    Object.keys(PART_DATA)
      .filter((kind) => PART_DATA[kind](run))
      .map((kind) => [`${kind}-${number}`, kind, number]),
  );
  if (wanted.map(([id]) => id).join() !== [...parts.keys()].join() || !wanted.length) {
    for (const plot of document.querySelectorAll(".js-plotly-plot")) Plotly.purge(plot);
    parts.clear();
    for (const [id, kind, number] of wanted) parts.set(id, newPart(kind, number, live));
    for (const [id, part] of parts) part.root.id = id;
    const waiting = el(
      "p",
      { class: "waiting" },
      prose(data.waiting ?? "There is nothing to show."),
    );
    byId("parts").replaceChildren(
      ...(parts.size ? [...parts.values()].map((part) => part.root) : [waiting]),
    );
    fill(
      byId("contents"),
      parts.size < 2 ? [] : [...parts].map(([id, part]) => el("a", { href: `#${id}` }, part.title)),
    );
  }
  showProblems(data.runs);
  for (const [id, kind, number] of wanted) parts.get(id).update(PART_DATA[kind](data.runs[number]));
  if (!parts.size) document.body.dataset.state = "ready";
}

/** The header's class and words. It is green only while a run grows with no fault known. */
function linkState({ status, receiver }) {
  if (status === null || receiver === null)
    return ["lost", "No answer from the server; trying again"];
  if (!receiver) return ["", "Waiting"];
  if (receiver.faults.length) return ["fault", faultHeadline(receiver)];
  if (receiver.note) return ["", receiver.note];
  if (receiver.live || status?.growing) return ["growing", "Live"];
  return ["", status?.age_s == null ? "Waiting" : "Not growing"];
}

function showLink() {
  const [className, text] = linkState(heard);
  Object.assign(byId("link"), { className, hidden: false });
  fill(byId("link"), text);
}

function showReceiver(receiver) {
  heard.receiver = receiver;
  showLink();
  showBanners();
}

/** Ask again only once the last answer is drawn, so that a slow browser skips frames. */
async function follow() {
  document.body.classList.add("live");
  for (let revision = null; ;) {
    try {
      const status = JSON.parse(await ask("api/status", "text"));
      const query = new URLSearchParams({ station: parts.get("station-0")?.wanted ?? "" });
      const latest = `${status.revision} ${query}`;
      if (latest !== revision) showPage(parseData(await ask(`page/data?${query}`, "text")), true);
      revision = latest;
      heard.status = status;
      showLink();
    } catch (error) {
      if (!(error instanceof Unreachable)) throw error;
      heard.status = null;
      showLink();
      revision = null;
      await pause(RETRY_MS);
    }
    await pause(POLL_MS);
    while (Panel.behind) await pause(20);
  }
}

const stored = parseData(byId("data").textContent);
if (stored) showPage(stored, false);
else Promise.all([follow(), followReceiver(new SetupPart(true), showReceiver)]);
