// The aircraft's part, which a run of several stations opens on, and the part of one station.

const SKY_TRAIL_S = 300;
const LIVE_GRACE_S = 10; // by which fused rows may lag the newest interval

class SkyPart extends PagePart {
  /** `onStation` is given the name of a station that the user wants to see. */
  constructor(live, onStation) {
    super("Aircraft", new Clock(live, () => this.moved()));
    Object.assign(this, { live, chosen: null, units: Object.values(UNITS)[0] });
    this.root.classList.add("sky");
    this.aircraftTable = new HtmlTable((row) => this.goTo(row));
    this.stationTable = new HtmlTable(({ station }) => station && onStation(station.name));
    this.truth = checkbox("Truth", true, () => this.refresh("sky"));
    this.everyone = checkbox("Whole run", false, () => this.refresh("aircraft"));
    const setUnits = ({ target }) => {
      this.units = UNITS[target.value];
      this.moved();
    };
    const units = el(
      "select",
      { "aria-label": "Units", onchange: setUnits },
      Object.keys(UNITS).map((name) => el("option", {}, name)),
    );
    this.setPanels({
      sky: new Panel("sky", "Map", () => describeSky(this), {
        controls: [this.truth, units],
        onClick: (point) => this.choose(point.customdata),
      }),
      aircraft: new Panel("aircraft", "In the air", () => describeAircraft(this), {
        controls: [this.everyone],
      }),
      stations: new Panel("stations", "Stations", () => describeStations(this)),
    });
  }

  update(sky) {
    const { clock } = this,
      opening = !this.sky && !this.live;
    this.sky = sky;
    clock.setFrames(sky.times_s, sky.times_s, sky.start_unix_s);
    if (opening)
      clock.show(lastBusyFrame(sky.aircraft?.count ? sky.aircraft : sky.candidates, clock));
    const ids = [sky.aircraft, sky.candidates].flatMap((paths) => paths?.items.map(({ id }) => id));
    if (!ids.includes(this.chosen)) this.chosen = null;
    this.truth.hidden = !sky.truth && !sky.feed;
    this.everyone.hidden = !sky.aircraft?.count;
    this.everyone.lastChild.textContent = this.live ? "Earlier ones too" : "Whole run";
    const start = sky.start_unix_s != null && `${clock.begins()} UTC`;
    this.summarise([sky.description, start], this.headline());
    this.refresh();
  }

  headline() {
    const { times_s: times, step_s: step, aircraft, masts, receivers, stations, score } = this.sky;
    const placed = new Set(aircraft?.items.map(({ id }) => id));
    const unsettled = this.sky.candidates?.items.filter(({ id }) => !placed.has(id)).length;
    return [
      [this.live ? "shown" : "length", duration(times.length ? times.at(-1) - times[0] + step : 0)],
      aircraft && ["aircraft", whole(aircraft.count)],
      unsettled && ["not settled", whole(unsettled)],
      masts.length ? ["masts", whole(masts.length)] : ["stations", whole(stations.length)],
      receivers.length > 1 && ["receivers", whole(receivers.length)],
      score && ["of the truth found", `${score.found} of ${score.aircraft}`],
      score && [score.ghosts === 1 ? "ghost" : "ghosts", whole(score.ghosts)],
      known(score?.median_miss_m) && ["median miss", metres(score.median_miss_m)],
    ];
  }

  /** The paths under way at the clock's time. The newest rows of a live run are given time. */
  trails(paths) {
    const { clock, sky } = this,
      [time, slack] = [clock.time, sky.step_s / 2];
    if (!clock.count) return [];
    const from = Math.min(time - slack, this.live ? clock.last.at(-1) - LIVE_GRACE_S : Infinity);
    const recent = ({ rows, head }) => rows.time_s[head] >= from;
    return trails(paths, { from, to: time + 0.99 * slack }, SKY_TRAIL_S).filter(recent);
  }

  /** The aircraft that are `placed` now, and those that are `unresolved`, whichever is the later. */
  present() {
    const [placed, unresolved] = [this.trails(this.sky.aircraft), this.trails(this.sky.candidates)];
    const timeOf = ({ rows, head }) => rows.time_s[head],
      timesOf = (paths) => new Map(paths.map((path) => [path.item.id, timeOf(path)]));
    const [placedAt, unresolvedAt] = [timesOf(placed), timesOf(unresolved)];
    return {
      placed: placed.filter((path) => !(unresolvedAt.get(path.item.id) > timeOf(path))),
      unresolved: unresolved.filter((path) => !(placedAt.get(path.item.id) >= timeOf(path))),
    };
  }

  truthTrails() {
    if (!this.truth.input.checked) return [];
    return [this.sky.truth, this.sky.feed].flatMap((paths) => this.trails(paths));
  }

  moved() {
    this.refresh("sky", "aircraft");
  }

  choose(id) {
    this.chosen = id === this.chosen ? null : id;
    this.moved();
  }

  goTo({ item, rows, head, gone }) {
    this.choose(item.id);
    if (gone && this.chosen !== null)
      this.clock.moveTo(after(this.clock.last, rows.time_s[head] + this.sky.step_s / 2) - 1);
  }

  colourOf({ id }) {
    return this.chosen === null || this.chosen === id ? colourOf(id) : DIMMED;
  }
}

/** A radar part for one station at a time. A live page's data holds only the one that it asks for. */
class StationPart extends RadarPart {
  constructor(live, maps) {
    super("Stations", live, maps);
    this.tabs = el("div", {
      class: "tabs",
      onclick: ({ target }) => target.value && this.select(target.value),
    });
    this.about.before(this.tabs);
  }

  select(name) {
    this.wanted = name;
    if (!this.live) this.update(this.sky);
  }

  update(sky) {
    const held = sky.stations.filter(({ radar }) => radar);
    const { name, radar, transmitters } = held.find((each) => each.name === this.wanted) ?? held[0];
    if (name !== this.station) this.chosen = null;
    Object.assign(this, { sky, station: name, masts: transmitters.length });
    const tab = (row) =>
      el(
        "button",
        {
          value: row.station.name,
          class: faultsOf(row).length > 0 && "faulty",
          "aria-pressed": String(row.station.name === name),
        },
        stationName(row.station),
      );
    const rows = stationRows(sky);
    fill(
      this.tabs,
      sky.stations.map((station) => tab(rows.find((row) => row.station === station))),
    );
    super.update(radar);
  }
}
