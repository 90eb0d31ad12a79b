// The page of a live hunt. It asks for the state several times a second, and for the map's part
// only when that has changed, so a slow map never holds the bearing back.

const POLL_MS = 80;
const RETRY_MS = 1000;
const MAP_AGE_MS = 3000; // with no new bearing, the road behind still grows
const OLD_BEARING_S = 5;
const SILENT_MS = 3000; // with no answer for this long, nothing on the page can be trusted
const byId = (id) => document.getElementById(id);
const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

class HuntView {
  constructor() {
    const node = (name, tag = "div") => (this[name] = el(tag, { id: `hunt-${name}` }));
    const drawing = (name, viewBox, label) =>
      (this[name] = svg("svg", { id: `hunt-${name}`, viewBox, role: "img", "aria-label": label }));
    const card = (name, ...children) => el("section", { class: `panel ${name}` }, children);
    const keys = legend(
      ["━", HUNT_INK.bearing, "bearing"],
      ["▲", HUNT_INK.advice, "drive this way"],
      ["━", INK.accent, "your road"],
      ["●", `rgb(${HEAT_COLOURS[1].slice(0, 3)})`, "likely ground"],
      ["◯", INK.text, "95% ellipse"],
    );
    const numbers = ["bearing", "side", "signal", "range", "within"].map((name) => node(name));
    byId("parts").append(
      card(
        "pointing",
        Object.assign(node("tabs"), { className: "tabs" }),
        drawing("compass", "-100 -100 200 200", "Compass, with the way ahead at the top"),
        el("div", { class: "numbers" }, numbers),
        node("advice", "p"),
      ),
      card("mapping", node("map"), el("p", { class: "notes" }, keys)),
      card(
        "details",
        el("h3", {}, "Direction spectrum"),
        drawing("spectrum", "0 0 400 120", "Level against direction"),
        Object.assign(node("notes"), { className: "notes" }),
      ),
    );
    this.chart = new Chart(this.map, (name) => this.choose(name));
    this.tabs.addEventListener("click", ({ target }) => this.choose(target.dataset.name));
    Chart.grounds = new Grounds();
  }

  choose(name) {
    this.wanted = name ?? this.wanted;
    this.show(this.state);
  }

  colourOf = (fix) => this.drawn?.colours.at(this.state.fixes.indexOf(fix) % 8) ?? INK.text;

  show(state) {
    const { fixes, bearings, observer } = (this.state = state);
    const unplaced = bearings.filter((b) => !fixes.some((fix) => fix.bearings_of === b.target_id));
    const all = [...fixes, ...unplaced],
      chosen = all.find((each) => each.target_id === this.wanted) ?? all[0];
    const fix = (this.fix = fixes.includes(chosen) ? chosen : null);
    const reading = bearings.find((b) => b.target_id === (fix?.bearings_of ?? chosen?.target_id));
    const tab = ({ target_id: name }, i) =>
      el("button", { "data-name": name, "aria-pressed": `${all[i] === chosen}` }, name);
    fill(this.tabs, all.length > 1 ? all.map(tab) : []);
    fill(this.compass, compassNodes(observer?.heading_deg, reading, fix, this.colourOf(fix)));
    fill(this.spectrum, spectrumNodes(reading));
    this.showBearing(reading, observer?.heading_deg);
    this.showFix(fix, observer?.heading_deg);
    const doubts = fix?.range_observable ? fix.doubts : [];
    fill(
      byId("problems"),
      [...state.troubles, ...doubts].map((text) => el("p", { class: "problem" }, prose(text))),
    );
    fill(this.notes, this.describe(fix));
    document.body.dataset.bearings = state.n_bearings;
  }

  showBearing(reading, headingDeg) {
    const isOld = reading?.age_s > OLD_BEARING_S,
      isTrue = known(reading?.bearing_deg);
    document.body.classList.toggle("old", isOld);
    fill(this.bearing, isTrue ? threeFigures(reading.bearing_deg) : "–––°");
    if (!reading) return (fill(this.side, ""), fill(this.signal, "Waiting for a bearing"));
    const turned = isTrue && known(headingDeg);
    fill(this.side, sideOf(turned ? reading.bearing_deg - headingDeg : reading.relative_deg));
    const snr = known(reading.snr_db) ? `, SNR ${fixed(reading.snr_db)} dB` : "";
    const age = `Last heard ${duration(Math.round(reading.age_s))} ago`;
    fill(this.signal, isOld ? age : `± ${brief(reading.sigma_deg, 2)}°${snr}`);
  }

  showFix(fix, headingDeg) {
    const rough = (m) => metres(+m.toPrecision(2)),
      isLocated = fix?.range_observable;
    fill(this.range, isLocated ? rough(fix.range_m) : "No fix yet");
    const within = () => `± ${rough(SIGMAS_95 * fix.ellipse_major_m)}`;
    fill(this.within, isLocated ? `fix on ${threeFigures(fix.bearing_deg)}, ${within()}` : "");
    const turn = fix && known(headingDeg) && el("b", {}, sideOf(fix.course_deg - headingDeg));
    fill(this.advice, fix ? [turn, el("span", {}, capitalised(fix.advice))] : []);
  }

  describe(fix) {
    const { description, n_bearings: count, left_out: leftOut } = this.state;
    const lost = Object.entries(leftOut).map(([why, n]) => `${whole(n)} with ${why}`);
    const place = fix?.range_observable && known(fix.lat_deg) && [fix.lat_deg, fix.lon_deg];
    const written = place && place.map((angle) => angle.toFixed(5));
    const link = place && el("a", { href: `geo:${written}?q=${written}` }, written.join(", "));
    return [
      link && el("p", {}, "Fix: ", link),
      el("p", {}, counted(count, "bearing"), lost.length ? `; left out ${lost.join(", ")}` : ""),
      el("p", {}, capitalised(description)),
    ];
  }

  /** Bring the map up to the state, unless that is under way. */
  async showMap() {
    if (this.isMapping) return;
    this.isMapping = true;
    try {
      const isNew = this.drawn?.n_bearings !== this.state.n_bearings;
      if (isNew || Date.now() > this.askedAt + MAP_AGE_MS) {
        this.drawn = parseData(await ask("page/hunt", "text"));
        this.askedAt = Date.now();
        TileLayer.source = this.drawn.tiles;
        this.chart.streets ||= !this.chart.scene && Boolean(TileLayer.source);
      }
      const key = JSON.stringify([this.askedAt, this.state.observer, this.fix?.target_id]);
      if (this.state.observer && key !== this.mapKey)
        await this.chart.show(huntScene(this.state, this.drawn, this.fix, this.colourOf));
      this.mapKey = key;
      Object.assign(document.body.dataset, { mapped: this.drawn.n_bearings, state: "ready" });
    } catch (error) {
      if (!(error instanceof Unreachable)) throw error;
    } finally {
      this.isMapping = false;
    }
  }
}

let receiver = null;

function showLink(isLive) {
  const live = receiver?.faults.length ? ["fault", faultHeadline(receiver)] : ["growing", "Live"];
  const [className, text] = isLive ? live : ["lost", "No answer from the hunt; trying again"];
  Object.assign(byId("link"), { className, hidden: false });
  fill(byId("link"), text);
  document.body.classList.toggle("lost", !isLive);
}

async function followHunt() {
  const view = new HuntView();
  document.body.classList.add("hunt");
  for (;;) {
    const silence = setTimeout(showLink, SILENT_MS, false);
    try {
      view.show(JSON.parse(await ask("api/hunt", "text")));
      view.showMap();
      showLink(true);
    } catch (error) {
      if (!(error instanceof Unreachable)) throw error;
      showLink(false);
      await pause(RETRY_MS);
    }
    clearTimeout(silence);
    await pause(POLL_MS);
  }
}

followHunt();
followReceiver(new SetupPart(false), (heard) => (receiver = heard));
