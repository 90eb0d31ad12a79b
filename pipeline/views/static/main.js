// Build the page from its own data, or keep it in step with the server's.

const POLL_MS = 200;
const RETRY_MS = 2000;
const parts = new Map();
const byId = (id) => document.getElementById(id);

function newPart(kind, number, live) {
  if (kind === "bearing") return new BearingPart("Bearings", live);
  return new RadarPart("Radar", live, live ? new ServedMaps(number) : new StoredMaps());
}

function showPage(data, live) {
  Object.assign(palette, { map: data.map_colours, tracks: data.track_colours });
  const wanted = data.runs.flatMap((run, number) =>
    ["radar", "bearing"]
      .filter((kind) => run[kind])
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
  fill(
    byId("problems"),
    data.runs
      .flatMap((run) => run.problems)
      .map((text) => el("p", { class: "problem" }, prose(text))),
  );
  for (const [id, kind, number] of wanted) parts.get(id).update(data.runs[number][kind]);
  if (!parts.size) document.body.dataset.state = "ready";
}

function showLink(state, text) {
  Object.assign(byId("link"), { className: state, hidden: false });
  fill(byId("link"), text);
}

/** Ask again only once the last answer is drawn, so that a slow browser skips frames. */
async function follow() {
  document.body.classList.add("live");
  for (let revision = null; ;) {
    try {
      const status = JSON.parse(await ask("api/status", "text"));
      if (status.revision !== revision) showPage(parseData(await ask("page/data", "text")), true);
      revision = status.revision;
      if (status.growing) showLink("growing", "Live");
      else showLink("", status.age_s === null ? "Waiting" : "Not growing");
    } catch (error) {
      if (!(error instanceof Unreachable)) throw error;
      showLink("lost", "No answer from the server; trying again");
      revision = null;
      await pause(RETRY_MS);
    }
    await pause(POLL_MS);
    while (Panel.behind) await pause(20);
  }
}

const stored = parseData(byId("data").textContent);
if (stored) showPage(stored, false);
else follow();
