// The part of a live page that shows the receiver as it is now.

const SETUP_KEY = "commensal set-up";
const RECEIVER_POLL_MS = 300;
const RECEIVER_TIMEOUT_MS = 5000; // a server that hangs must not leave the page green
const NOTABLY_CLIPPED = 1e-4;

const channelTitle = ({ role }, i) =>
  ({
    reference: `Reference (${i})`,
    surveillance: `Surveillance (${i})`,
    antenna: `Antenna ${i}`,
  })[role] ?? `Channel ${i}`;

const faultHeadline = ({ faults }) =>
  `Fault: ${[...new Set(faults.map(({ code }) => code.replaceAll("_", " ")))].join(", ")}`;

/**
 * Give `onHeard` each answer of `api/live`, or null for none. This never waits for a run's files or
 * its plots, so a fault shows however slow those are.
 */
async function followReceiver(setup, onHeard) {
  for (;;) {
    let receiver = null;
    try {
      receiver = JSON.parse(await ask("api/live", "text", RECEIVER_TIMEOUT_MS));
    } catch (error) {
      if (!(error instanceof Unreachable)) throw error;
    }
    onHeard(receiver);
    setup.show(receiver ?? { live: true, faults: [] });
    await pause(receiver ? RECEIVER_POLL_MS : RETRY_MS);
  }
}

class SetupPart {
  /** It starts as it was last left, or else open if `isWanted`. */
  constructor(isWanted) {
    this.about = el("span", { class: "about" });
    this.hint = el("p", { class: "notes" });
    this.meters = el("div", { class: "meters" });
    this.spectra = el("div", { class: "spectra" });
    this.controls = new Controls();
    const onclick = () => remembered("localStorage", SETUP_KEY, String(!this.root.open));
    this.root = el(
      "details",
      {
        id: "setup",
        hidden: "",
        open: (remembered("localStorage", SETUP_KEY) ?? String(isWanted)) === "true" && "",
      },
      el("summary", { onclick }, el("h2", {}, "Set-up"), this.about),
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
    const names = [...channels.map(channelTitle), ...stations.map(({ name }) => name)],
      kinds = [state.frequency_hz, ...names];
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
    this.cancelled = stations.map(
      ({ name }, i) =>
        new Meter(`cancellation-${i}`, name || "Cancellation", "dB", CANCELLATION_SPAN_DB),
    );
    this.views = titles.map((title, i) => new SpectrumView(i, title));
    this.meters.replaceChildren(...[...this.levels, ...this.cancelled].map(({ root }) => root));
    this.spectra.replaceChildren(...this.views.map(({ root }) => root));
    this.root.classList.toggle("crowded", this.meters.childElementCount > 4);
    // Whoever follows bearings wants those first.
    byId("parts")[channels[0].role === "antenna" ? "after" : "before"](this.root);
  }

  facts({ description, rate_hz, behind_s, lost_s, dropped_s }) {
    return [
      description,
      rate_hz < 1e6 ? `${brief(rate_hz / 1e3, 4)} kS/s` : `${brief(rate_hz / 1e6, 4)} MS/s`,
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

  showStation(meter, { name, cancellation_db, floor_db, status }, faulty) {
    meter.show(cancellation_db, this.writtenS, {
      aside: name && known(cancellation_db) ? "cancelled" : (status ?? ""),
      notes: [known(floor_db) && `floor +${fixed(floor_db, 1)} dB`],
      faulty,
    });
  }
}
