// Meters and spectra for aiming antennas. They are plain SVG, which a phone draws twice a second.

const TREND_S = 60;
const LEVEL_SPAN_DB = [-60, 0];
const CANCELLATION_SPAN_DB = [0, 70];
const LEAST_TREND_DB = 6;
const LEAST_SPECTRUM_DB = 40;
const SPECTRUM_MEMORY = 0.6; // the share of the last picture that stays in the next

const percentOf = (value, [low, high]) =>
  Math.min(Math.max((100 * (value - low)) / (high - low), 0), 100);

/** A picture 100 units each way, stretched over its box. */
const sketch = (kind, label) =>
  svg("svg", {
    class: kind,
    viewBox: "0 0 100 100",
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": label,
  });

/** A path through [x, y] points, which breaks where y is unknown. */
function pathThrough(points) {
  const step = ([x, y], i) =>
    known(y) ? `${known(points[i - 1]?.[1]) ? "L" : "M"}${x.toFixed(2)} ${y.toFixed(1)}` : "";
  return points.map(step).join("");
}

/** A large figure, a bar that holds the last minute's extremes, and that minute's trend. */
class Meter {
  constructor(name, title, unit, span) {
    Object.assign(this, { span, past: [], figure: el("b"), aside: el("span", { class: "aside" }) });
    Object.assign(this, { bar: el("i"), held: el("s"), trend: sketch("trend", `${title}, trend`) });
    this.notes = el("p", { class: "notes" });
    this.root = el(
      "section",
      { class: "panel meter", "data-meter": name },
      el("div", { class: "head" }, el("h3", {}, title), this.aside),
      el("div", { class: "readout" }, el("p", {}, this.figure, ` ${unit}`), this.trend),
      el("div", { class: "bar" }, this.bar, this.held),
      this.notes,
    );
  }

  show(value, timeS, { aside = "", notes = [], faulty = false }) {
    if (timeS !== this.past.at(-1)?.[0]) this.past.push([timeS, value]);
    this.past = this.past.filter(([at]) => at <= timeS && at > timeS - TREND_S);
    const [low, high] = extent(this.past.map(([, each]) => each));
    this.root.classList.toggle("faulty", faulty);
    fill(this.figure, fixed(value, 1));
    fill(this.aside, aside);
    this.bar.style.width = `${known(value) ? percentOf(value, this.span) : 0}%`;
    this.held.hidden = !known(low);
    this.held.style.left = `${percentOf(low, this.span)}%`;
    this.held.style.right = `${100 - percentOf(high, this.span)}%`;
    const half = 0.55 * Math.max(high - low, LEAST_TREND_DB),
      view = [(low + high) / 2 - half, (low + high) / 2 + half];
    const points = this.past.map(([at, each]) => [
      percentOf(at, [timeS - TREND_S, timeS]),
      100 - percentOf(each ?? NaN, view),
    ]);
    this.trend.replaceChildren(svg("path", { d: pathThrough(points) }));
    const phrase = (text) => [el("span", { class: "key" }, text), " "];
    const extremes = known(low) && `1 min: ${fixed(low, 1)} to ${fixed(high, 1)}`;
    fill(this.notes, [extremes, ...notes].filter(Boolean).flatMap(phrase));
  }
}

/** One channel's spectrum, with the radar's stations marked. */
class SpectrumView {
  constructor(name, title) {
    this.plot = sketch("spectrum", `${title}, spectrum`);
    this.levels = el("div", { class: "levels" });
    this.edges = el("div", { class: "edges" });
    this.root = el(
      "section",
      { class: "panel", "data-spectrum": name },
      el("h3", {}, title),
      el("div", { class: "frame" }, this.plot, this.levels),
      this.edges,
    );
  }

  take(spectrumDb) {
    const blend = (db, i) => SPECTRUM_MEMORY * this.db[i] + (1 - SPECTRUM_MEMORY) * db;
    this.db = this.db ? spectrumDb.map(blend) : spectrumDb;
  }

  /** All channels share `span`, so that they can be compared by eye. */
  show({ frequency_hz: centre = 0, rate_hz: rate, stations }, span) {
    const band = [centre - rate / 2, centre + rate / 2];
    const marks = stations
      .filter(({ width_hz }) => width_hz < rate)
      .map(({ frequency_hz: hz, width_hz: width }) =>
        svg("rect", {
          x: percentOf(hz - width / 2, band),
          width: (100 * width) / rate,
          height: 100,
        }),
      );
    const d = pathThrough(
      this.db.map((db, i) => [(100 * i) / this.db.length, 100 - percentOf(db, span)]),
    );
    this.plot.replaceChildren(
      ...marks,
      svg("path", { class: "under", d: `${d}H100V100H0Z` }),
      svg("path", { d }),
    );
    const spans = (texts) => texts.map((text) => el("span", {}, text));
    const mhz = (hz) => fixed(hz / 1e6, rate < 1e6 ? 3 : 2);
    fill(this.levels, spans([`${fixed(span[1])} dB`, fixed(span[0])]));
    fill(this.edges, spans([mhz(band[0]), `${mhz(centre)} MHz`, mhz(band[1])]));
  }

  /** Round limits that hold every view. A silent channel has no say. */
  static spanOf(views) {
    const high = 10 * Math.ceil((extent(...views.map(({ db }) => db))[1] + 2) / 10);
    const floors = views.map(({ db }) => quantile(db, 0.1)).filter((db) => db > high - 120);
    const low = 10 * Math.floor((Math.min(...floors) - 3) / 10);
    return [low, Math.max(high, low + LEAST_SPECTRUM_DB)];
  }
}
