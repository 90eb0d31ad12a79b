// Range and Doppler against time.

const MAX_HISTORY_DOTS = 1200;
const MAX_HISTORY_POINTS = 8000;
const HISTORY_ROWS = [
  ["range_m", 1e3, "km"],
  ["doppler_hz", 1, "Hz"],
];

/** The times in view. Zooming in brings out the points that were thinned. */
function timesInView(panel, clock) {
  if (!panel.zoomed) return [-Infinity, Infinity];
  return panel.plot.layout.xaxis.range.map((time) => time + clock.originS);
}

function pathsOverTime(paths, clock, [from, to], line, style) {
  const pieces = (paths?.items ?? [])
    .map((item) => {
      const [start, stop] = between(paths.rows.time_s, from, to, item.span);
      return [item, [Math.max(start - 1, item.span[0]), Math.min(stop + 1, item.span[1])]];
    })
    .filter(([, [start, stop]]) => stop - start > 1);
  const share = MAX_HISTORY_POINTS / sum(pieces.map(([, [start, stop]]) => stop - start));
  return HISTORY_ROWS.flatMap(([field, unit, symbol], row) => {
    const strokes = new Strokes(line, {
      ...onRow(row),
      ...hover(`%{text}<br>%{hovertext}, %{y:.2f} ${symbol}`),
    });
    for (const [item, span] of pieces) {
      const at = spread(span, Math.max(Math.ceil(share * (span[1] - span[0])), 2)),
        [colour, name] = style(item);
      strokes.add(
        colour,
        clock.shown(picked(paths.rows.time_s, at)),
        picked(paths.rows[field], at, unit),
        escaped(name),
        item.id,
      );
    }
    return strokes.traces();
  });
}

/** The times between a site's runs that have no intervals at all. One within a frame takes it whole. */
function outages({ frames: { first_s: first, last_s: last }, facts, pool }) {
  const step = facts.step_s;
  if (!facts.rate_hz) return []; // imported detections come at any times
  return indices(0, last.length).flatMap((i) => [
    ...(first[i] - last[i - 1] > 2 * step ? [[last[i - 1] + step / 2, first[i] - step / 2]] : []),
    ...(last[i] - first[i] > (pool + 1) * step ? [[first[i], last[i]]] : []),
  ]);
}

/** Amber bands over the frames in which an interval was skipped, and over outages. */
function skippedBands(radar, clock) {
  const { frames, facts } = radar,
    half = facts.step_s / 2,
    edges = [];
  frames.worst_status.forEach((status, i) => {
    if (!SKIPPED[status]) return;
    if (i && SKIPPED[frames.worst_status[i - 1]]) edges.at(-1)[1] = frames.last_s[i] + half;
    else edges.push([frames.first_s[i] - half, frames.last_s[i] + half]);
  });
  const path = [...edges, ...outages(radar)]
    .map((pair) => clock.shown(pair))
    .map(([a, b]) => `M${a},0L${b},0L${b},1L${a},1Z`)
    .join("");
  const colour = faint(INK.warn, 0.22);
  return path
    ? [{ type: "path", path, yref: "paper", fillcolor: colour, line: { width: 1, color: colour } }]
    : [];
}

function describeHistory(view) {
  const { radar, clock } = view,
    { detections, tracks, missing } = radar;
  if (!radar.frames || (!detections && !tracks)) return { notes: [missing.detections] };
  if (!clock.count) return { notes: [NO_INTERVAL] };
  if (!detections?.count && !tracks?.count)
    return { notes: ["Nothing has been detected, so there is nothing to draw."] };
  const times = timesInView(view.panels.history, clock),
    rows = detections?.rows;
  const span = rows ? between(rows.time_s, ...times) : [0, 0],
    at = spread(span, MAX_HISTORY_DOTS);
  const dots = !rows
    ? []
    : HISTORY_ROWS.map(([field, unit, symbol], row) => ({
        x: clock.shown(picked(rows.time_s, at)),
        y: picked(rows[field], at, unit),
        mode: "markers",
        marker: { color: INK.dot, size: 3.5, opacity: 0.7 },
        ...onRow(row),
        ...hover(`Detection<br>%{hovertext}, %{y:.2f} ${symbol}`),
      }));
  const truth = view
    .truths()
    .flatMap((paths) =>
      pathsOverTime(paths, clock, times, { width: 6 }, (item) => [
        faint(INK.truth, 0.22),
        item.name,
      ]),
    );
  const lines = pathsOverTime(tracks, clock, times, { width: 2 }, (item) => [
    view.colourOf(item),
    trackName(item),
  ]);
  const shapes = skippedBands(radar, clock),
    share = (detections?.share * at.length) / (span[1] - span[0]);
  const keys = legend(
    ["•", INK.dot, "detection"],
    lines.length && ["━", colourOf(1), "track"],
    truth.length && ["▬", faint(INK.truth, 0.35), "truth"],
    shapes.length && ["▮", INK.warn, "skipped"],
  );
  return {
    traces: [...truth, ...dots, ...lines],
    layout: {
      ...stacked([axis("Bistatic range (km)"), axis("Doppler (Hz)")]),
      shapes,
    },
    notes: [
      [
        ...keys,
        share < 1 && `${brief(100 * share, 2)}% of the detections are drawn; zoom in for more.`,
      ],
    ],
  };
}
