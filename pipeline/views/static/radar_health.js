// The receiver's health over time, the site's troubles, and what was found wrong.

const MAX_HEALTH_POINTS = 900;
const SECOND_INK = "#c792ff";
/** Rows of [axis title, least span, curves]; a curve is [column, name, unit, which way is worse]. */
const HEALTH_ROWS = [
  ["Cancelled<br>(dB)", 6, [["cancellation_db", "Cancellation", 1, -1]]],
  ["Floor<br>(dB)", 6, [["floor_db", "Noise floor over the receiver's own", 1, 1]]],
  [
    "Level<br>(dBFS)",
    6,
    [
      ["reference_dbfs", "Reference", 1, 1],
      ["surveillance_dbfs", "Surveillance", 1, 1],
    ],
  ],
  ["Bandwidth<br>(kHz)", 2, [["bandwidth_hz", "RMS bandwidth of the reference", 1e3, -1]]],
  ["Coherence<br>(0 to 1)", 0.1, [["coherence", "Coherence of the channels", 1, -1]]],
  ["Offset<br>(samples)", 2, [["offset_samples", "Offset between the channels", 1, 1]]],
];

/** The index of the worst value in each of a limited number of groups. */
function worstOf(values, span, worse) {
  const size = Math.ceil((span[1] - span[0]) / MAX_HEALTH_POINTS),
    at = [];
  for (let start = span[0]; start < span[1]; start += size) {
    at.push(
      indices(start, Math.min(start + size, span[1])).reduce((a, b) =>
        !known(values[a]) || worse * values[b] > worse * values[a] ? b : a,
      ),
    );
  }
  return at;
}

function describeHealth(view) {
  const { radar, clock } = view,
    { frames, missing } = radar;
  if (!frames || missing.health) return { notes: [missing.health ?? missing.maps] };
  if (!clock.count) return { notes: [NO_INTERVAL] };
  const rows = HEALTH_ROWS.filter(([, , curves]) => frames[curves[0][0]].some(known));
  if (!rows.length) return { notes: ["No interval could be measured; see the findings."] };
  const span = between(frames.last_s, ...timesInView(view.panels.health, clock));
  const traces = rows.flatMap(([, , curves], row) =>
    curves.map(([field, name, unit, worse], i) => {
      const at = worstOf(frames[field], span, worse);
      return {
        x: clock.shown(picked(frames.last_s, at)),
        y: picked(frames[field], at, unit),
        ...onRow(row),
        mode: at.length < 4 ? "lines+markers" : "lines",
        line: { color: i ? SECOND_INK : INK.accent, width: 1.5 },
        ...hover(`${name}<br>%{hovertext}: %{y:.2f}`),
      };
    }),
  );
  const axes = rows.map(([title, least, curves]) => {
    const [low, high] = scaled(extent(...curves.map(([field]) => frames[field])), curves[0][2]);
    const half = 0.6 * Math.max(high - low, least),
      middle = (low + high) / 2;
    return axis(title, { ...spanning([middle - half, middle + half]), nticks: 4 });
  });
  const shapes = skippedBands(radar, clock),
    grouped = radar.pool > 1 || span[1] - span[0] > MAX_HEALTH_POINTS;
  const keys = legend(
    ["━", INK.accent, "reference level"],
    ["━", SECOND_INK, "surveillance level"],
    shapes.length && ["▮", INK.warn, "skipped"],
  );
  return {
    traces,
    layout: {
      ...stacked(axes),
      shapes,
      margin: { l: 74, r: 8, t: narrow() ? 26 : 10, b: 40 },
    },
    notes: [[...keys, grouped && "Each point is the worst of several intervals."]],
  };
}

const NO_FLOOR = [
  "",
  "The noise floor is not known.",
  "`cancel` measures it, unless the signal fills the whole band. Release 0.1.0 did not.",
];

function describeTroubles({ radar }) {
  const { frames, missing, troubles, floor, blindness } = radar;
  if (!frames || missing.health) return { notes: [missing.health ?? missing.maps] };
  if (!frames.last_s.length) return { notes: [NO_INTERVAL] };
  const tone = blindness.length || floor.length > 1 ? "warn" : "good";
  const list = [
    ...(floor.length ? floor.map((line) => [tone, ...line]) : [NO_FLOOR]),
    ...troubles.map((line) => ["", ...line]),
    floor.length && !troubles.length && ["", "No remedy was applied."],
  ];
  return { content: findingList(list) };
}

function intervalFindings(radar, clock) {
  const { statuses, frames } = radar,
    gaps = outages(radar),
    total = sum(statuses),
    of = (n) => `${whole(n)} of ${counted(total, "interval")}`;
  const skipped = Object.entries(SKIPPED)
    .filter(([status]) => statuses[status])
    .map(([status, why]) => {
      const first = frames.first_s[frames.worst_status.indexOf(+status)];
      return [
        "warn",
        `${of(statuses[status])} skipped: ${why}.`,
        known(first) && `The first is near ${clock.told(first)}.`,
      ];
    });
  if (gaps.length)
    skipped.push([
      "warn",
      `The record has ${counted(gaps.length, "gap")}, of about ` +
        `${duration(sum(gaps.map(([from, to]) => to - from)))} in all.`,
      `The first is near ${clock.told(gaps[0][0])}.`,
    ]);
  return [
    ...(skipped.length || !total ? skipped : [["good", "No interval was skipped."]]),
    statuses[2] && [
      "warn",
      `In ${of(statuses[2])} the channels showed no common signal.`,
      "They were taken as in step. Check that both antennas hear the same station.",
    ],
    statuses[1] && [
      "",
      `In ${of(statuses[1])} there was nothing to align on, so the last offset was kept.`,
    ],
  ];
}

function scoreFindings(score) {
  const errors = [
    known(score.range_rms_m) && `range ${metres(score.range_rms_m)} RMS`,
    known(score.doppler_rms_hz) && `Doppler ${brief(score.doppler_rms_hz, 2)} Hz RMS`,
    known(score.position_median_m) && `position ${metres(score.position_median_m)} (median)`,
  ].filter(Boolean);
  return [
    score.found === score.aircraft && !score.unmatched_tracks ? "good" : "",
    `Against the truth: ${score.found} of ${score.aircraft} aircraft found, and ` +
      `${score.unmatched_tracks} of ${counted(score.tracks, "track")} unmatched.`,
    (errors.length && `Errors: ${errors.join(", ")}.`) || null,
  ];
}

const NO_FAULT = ["good", "`inspect` finds no fault in the recording."];
const NO_FAULT_NO_FLOOR = [
  "",
  "`inspect` finds the samples sound, but these maps' noise floor is not known.",
];
const NOT_INSPECTED = [
  "",
  "No finding of `inspect` is kept with this run.",
  "To look for faults in the samples, run `commensal inspect SOURCE`",
];

function describeFindings({ radar, clock }) {
  const { findings, missing, frames, score } = radar,
    fromSamples = frames && !missing.health,
    sound = radar.floor.length ? NO_FAULT : NO_FAULT_NO_FLOOR;
  const list = [
    ...findings.map(({ seen, remedy }) => ["warn", seen, remedy]),
    fromSamples && !findings.length && (radar.inspected ? sound : NOT_INSPECTED),
    ...(fromSamples ? intervalFindings(radar, clock) : []),
    score ? scoreFindings(score) : ["", "There is no score against the truth.", missing.truth],
  ];
  return { content: findingList(list) };
}
