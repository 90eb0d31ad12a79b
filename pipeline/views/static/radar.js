// The radar's part: its controls, and what its panels share.

const DIMMED = "#56627a";
const LIVE_GRACE_FRAMES = 3;
const HOLDS = [
  ["whole run", Infinity],
  ["last 10 s", 10],
  ["last minute", 60],
  ["last 5 minutes", 300],
];

/**
 * A panel against time, in which a click moves the clock and a zoom brings out detail. Its traces'
 * `hovertext` is each point's time.
 */
function timePanel(view, name, title, describe, onPoint) {
  const timed = () => {
    const { clock } = view,
      plot = describe(view);
    if (!plot.traces) return plot;
    for (const trace of plot.traces)
      trace.hovertext = trace.x.map((x) => clock.told(x + clock.originS));
    plot.layout.xaxis = {
      ...plot.layout.xaxis,
      ...clock.axis(timesInView(panel, clock), panel.root.clientWidth),
    };
    return plot;
  };
  const panel = new Panel(name, title, timed, {
    onClick: (point) => {
      view.clock.moveToShown(point.x);
      onPoint?.(point);
    },
    onZoom: () => {
      const zoomed = !panel.plot.layout.xaxis.autorange;
      if (zoomed || panel.zoomed) panel.refresh();
      panel.zoomed = zoomed;
    },
  });
  return panel;
}

class RadarPart extends PagePart {
  constructor(title, live, maps) {
    super(title, new Clock(live, () => this.moved()));
    Object.assign(this, {
      live,
      maps,
      chosen: null,
      table: new HtmlTable((item) => this.goTo(item)),
    });
    const overlaid = () => this.refresh("map", "plan");
    this.hold = checkbox("Max-hold", false, overlaid);
    this.holdSpan = el(
      "select",
      {
        "aria-label": "Length of the max-hold",
        onchange: () => {
          this.hold.input.checked = true;
          overlaid();
        },
      },
      HOLDS.map(([name, seconds]) => el("option", { value: seconds }, name)),
    );
    this.layers = {
      detections: checkbox("Detections", true, overlaid),
      tracks: checkbox("Tracks", true, overlaid),
      truth: checkbox("Truth", true, () => this.refresh("map", "plan", "history")),
    };
    const controls = [...Object.values(this.layers), this.hold, this.holdSpan];
    const onClick = (point) => this.choose(point.customdata);
    this.setPanels({
      map: new Panel("map", "Range-Doppler map", () => describeMap(this), {
        kind: "tall",
        controls,
        onClick,
      }),
      plan: new Panel("plan", "Plan view", () => describePlan(this), { kind: "tall", onClick }),
      history: timePanel(
        this,
        "history",
        "Range and Doppler against time",
        describeHistory,
        onClick,
      ),
      tracks: new Panel("tracks", "Tracks", () => describeTable(this)),
      health: timePanel(this, "health", "Receiver health", describeHealth),
      troubles: new Panel("troubles", "Site and noise floor", () => describeTroubles(this)),
      findings: new Panel("findings", "Findings", () => describeFindings(this), { kind: "wide" }),
    });
  }

  update(radar) {
    const opening = !this.radar && !this.live;
    this.radar = radar;
    this.clock.setFrames(
      radar.frames?.first_s ?? [],
      radar.frames?.last_s ?? [],
      radar.start_unix_s,
    );
    const mapped = (i) => !SKIPPED[radar.frames.best_status[i]];
    if (opening) this.clock.show(lastBusyFrame(radar.tracks, this.clock, mapped));
    if (!radar.tracks?.items.some((item) => item.id === this.chosen)) this.chosen = null;
    this.layers.truth.hidden = !radar.truth && !radar.aircraft;
    this.holdSpan.options[0].textContent = radar.start ? "all shown" : HOLDS[0][0];
    this.summarise(...(radar.frames ? [this.facts(), this.headline()] : [[], []]));
    this.refresh();
    this.moved();
  }

  facts() {
    const { facts, start_unix_s: start } = this.radar;
    return [
      facts.description,
      facts.frequency_hz && `${brief(facts.frequency_hz / 1e6, 7)} MHz`,
      `${brief(facts.cpi_s)} s intervals`,
      start != null && `${this.clock.begins()} UTC`,
    ];
  }

  headline() {
    const { facts, frames, tracks, detections, score, start } = this.radar;
    const length = this.clock.count ? frames.last_s.at(-1) - frames.first_s[0] + facts.step_s : 0;
    const cancelled = quantile(frames.cancellation_db, 0.5);
    return [
      [start ? "latest, shown" : "length", duration(length)],
      tracks && [tracks.count === 1 ? "track" : "tracks", whole(tracks.count)],
      detections && ["detections", whole(detections.count)],
      known(cancelled) && ["cancellation", `${fixed(cancelled)} dB`],
      score && ["aircraft found", `${score.found} of ${score.aircraft}`],
      known(score?.range_rms_m) && ["range RMS", metres(score.range_rms_m)],
    ];
  }

  moved() {
    this.refresh("map", "plan");
    for (const name of ["history", "health"])
      this.panels[name].placeCursor(this.clock.time - this.clock.originS);
  }

  choose(id) {
    this.chosen = Number.isInteger(id) && id !== this.chosen ? id : null;
    this.refresh("map", "plan", "history", "tracks");
  }

  goTo(track) {
    const { clock } = this,
      times = this.radar.tracks.rows.time_s;
    const [first, last] = [times[track.span[0]], times[track.span[1] - 1]];
    this.choose(track.id);
    if (this.chosen && (clock.time < first || clock.first[clock.index] > last))
      clock.moveTo(clock.indexAt(last));
  }

  holdS() {
    return this.hold.input.checked ? +this.holdSpan.value : 0;
  }

  /** The frames of the present, or of a max-hold, and the times that they cover. */
  now(holdS = 0) {
    const { clock } = this,
      slack = (this.radar.facts?.step_s ?? 0) / 2;
    const last = holdS === Infinity ? clock.count - 1 : clock.index;
    const first = Math.min(after(clock.last, clock.time - holdS), clock.index);
    return {
      first,
      last,
      time: clock.time,
      from: clock.first[first] - slack,
      to: clock.last[last] + slack * 0.99,
    };
  }

  /** A live track's newest rows come after the map, or only with its next echo, so it is given time. */
  trails(paths, now) {
    const { clock } = this,
      recent = this.live && clock.index >= clock.count - LIVE_GRACE_FRAMES;
    const from = recent
      ? Math.min(now.from, clock.first[Math.max(clock.count - LIVE_GRACE_FRAMES, 0)])
      : now.from;
    return trails(paths, { ...now, from }, TRAIL_S);
  }

  truths() {
    return this.layers.truth.input.checked
      ? [this.radar.truth, this.radar.aircraft].filter(Boolean)
      : [];
  }

  truthTrails(now) {
    return this.truths().flatMap((paths) => this.trails(paths, now));
  }

  colourOf(track) {
    return this.chosen === null || this.chosen === track.id ? colourOf(track.id) : DIMMED;
  }

  labelOf(track, crowd) {
    if (this.chosen === track.id) return trackLabel(track);
    if (crowd > MAX_LABELS) return "";
    return narrow() || this.chosen !== null ? String(track.id) : trackLabel(track);
  }
}
