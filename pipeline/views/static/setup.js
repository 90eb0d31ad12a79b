// The part of a live page that shows the receiver as it is now.

const SETUP_KEY = "commensal set-up";
const NOTABLY_CLIPPED = 1e-4;

const channelTitle = ({ role }, i) =>
  role ? `${role[0].toUpperCase()}${role.slice(1)} ${role === "antenna" ? i : `(${i})`}` : `Channel ${i}`;

class SetupPart {
  constructor() {
    Object.assign(this, { about: el("span", { class: "about" }), hint: el("p", { class: "notes" }) });
    this.meters = el("div", { class: "meters" });
    this.spectra = el("div", { class: "spectra" });
    this.controls = new Controls();
    this.root = el(
      "details",
      {
        id: "setup",
        hidden: "",
        open: remembered("localStorage", SETUP_KEY) !== "closed" && "",
        ontoggle: () => remembered("localStorage", SETUP_KEY, this.root.open ? "open" : "closed"),
      },
      el("summary", {}, el("h2", {}, "Set-up"), this.about),
      this.hint,
      this.meters,
      this.controls.root,
      this.spectra,
    );
    byId("parts").before(this.root);
  }

  /** Show an answer of `api/live`. Without channels, the last readings stay, dimmed. */
  show(state) {
    const { channels = [], stations = [] } = state;
    this.controls.show(state);
    this.root.classList.toggle("stale", !channels.length);
    this.root.hidden = !channels.length && !(this.kinds && (state.live || state.faults.length));
    if (!channels.length || state.written_s === this.writtenS) return;
    this.writtenS = state.written_s;
    const kinds = [state.frequency_hz, ...channels.map(channelTitle), ...stations.map((s) => s.name)];
    if (kinds.join() !== this.kinds) this.build(channels, stations);
    this.kinds = kinds.join();
    fill(this.about, this.facts(state).filter(Boolean).join(" · "));
    fill(this.hint, state.hint);
    const isFaulty = (subject) => state.faults.some((fault) => fault.subject === subject);
    channels.forEach((each, i) => this.showLevel(this.levels[i], each, isFaulty(`channel ${i}`)));
    stations.forEach((each, i) => this.showStation(this.cancelled[i], each, isFaulty(each.name)));
    channels.forEach(({ spectrum_db }, i) => this.views[i].take(spectrum_db));
    const span = SpectrumView.spanOf(this.views);
    for (const view of this.views) view.show(state, span);
  }

  build(channels, stations) {
    const titles = channels.map(channelTitle);
    this.levels = titles.map((title, i) => new Meter(`level-${i}`, title, "dBFS", LEVEL_SPAN_DB));
    this.cancelled = stations.map(({ name }, i) => {
      const title = name ? `Cancellation, ${name}` : "Cancellation";
      return new Meter(`cancellation-${i}`, title, "dB", CANCELLATION_SPAN_DB);
    });
    this.views = titles.map((title, i) => new SpectrumView(i, `Spectrum: ${title.toLowerCase()}`));
    this.meters.replaceChildren(...[...this.levels, ...this.cancelled].map(({ root }) => root));
    this.spectra.replaceChildren(...this.views.map(({ root }) => root));
    this.root.classList.toggle("crowded", this.meters.childElementCount > 4);
    // Whoever follows bearings wants those first.
    byId("parts")[channels[0].role === "antenna" ? "after" : "before"](this.root);
  }

  facts({ description, rate_hz, behind_s, lost_s, dropped_s }) {
    return [
      description,
      `${brief(rate_hz / 1e6, 4)} MS/s`,
      behind_s >= 1 && `${duration(behind_s)} behind`,
      lost_s + dropped_s > 0 && `${duration(lost_s + dropped_s)} lost`,
    ];
  }

  /** In a wide band it is one station that an antenna is aimed at, so its level comes first. */
  showLevel(meter, { level_dbfs, station_dbfs, gain_db, clipped }, faulty) {
    meter.show(station_dbfs ?? level_dbfs, this.writtenS, {
      aside: gain_db == null ? "" : `gain ${gain_db}${known(gain_db) ? " dB" : ""}`,
      notes: [
        !known(level_dbfs) && "silent",
        known(station_dbfs) && `whole band ${fixed(level_dbfs, 1)}`,
        clipped >= NOTABLY_CLIPPED && `${brief(100 * clipped, 2)}% clipped`,
      ],
      faulty,
    });
  }

  showStation(meter, { cancellation_db, floor_db, status }, faulty) {
    meter.show(cancellation_db, this.writtenS, {
      aside: status ?? "",
      notes: [known(floor_db) && `floor +${fixed(floor_db, 1)} dB`],
      faulty,
    });
  }
}
