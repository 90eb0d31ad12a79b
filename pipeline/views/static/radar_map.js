// The range-Doppler map, with detections, tracks and truth on it.

const TRAIL_S = 90;
const MAX_DOTS = 1500;
const MAX_LABELS = 40;
const NO_INTERVAL = "The run has started, and its first interval is not finished yet.";
const SKIPPED = {
  3: "the channels slipped",
  4: "the channels were out of lock",
  5: "samples were missing or dropped",
  6: "the samples were constant or invalid",
};

const trackName = (track) => `Track ${track.id}${track.name ? ` (${track.name})` : ""}`;
const trackLabel = (track) => (track.name ? `${track.id} ${track.name}` : String(track.id));
const onMap = (rows, i) =>
  `${fixed(rows.range_m[i] / 1e3, 2)} km, ${fixed(rows.doppler_hz[i], 1)} Hz`;

/** From the noise that this map shows, up to the level that the run's strong echoes reach. */
function colourLimits(levels, maps) {
  const counts = new Uint32Array(256);
  for (const level of levels) counts[level]++;
  let median = 0;
  for (let seen = counts[0]; seen < levels.length / 2;) seen += counts[++median];
  const low = Math.floor(median * maps.step_db);
  return [low, Math.round(Math.min(Math.max(maps.peak_db, low + 18), low + 28))];
}

function heatmap(levels, maps) {
  const [ranges, dopplers] = maps.shape,
    [zmin, zmax] = colourLimits(levels, maps);
  const z = indices(0, dopplers).map((j) => {
    const row = new Float32Array(ranges);
    for (let i = 0; i < ranges; i++) row[i] = levels[i * dopplers + j] * maps.step_db;
    return row;
  });
  return {
    type: "heatmap",
    z,
    zmin,
    zmax,
    x0: maps.first_range_m / 1e3,
    dx: maps.range_step_m / 1e3,
    y0: maps.first_doppler_hz,
    dy: maps.doppler_step_hz,
    colorscale: palette.map.map((colour, i) => [i / (palette.map.length - 1), colour]),
    colorbar: {
      title: { text: "Power over noise (dB)", side: "right", font: { size: 12 } },
      thickness: narrow() ? 7 : 11,
      outlinewidth: 0,
      xpad: 2,
      ypad: 0,
      x: 1.005,
    },
    ...hover("%{x:.1f} km, %{y:.1f} Hz<br>%{z:.1f} dB"),
  };
}

function mapAxes({ maps, facts }) {
  const edges = (first, step, count) => [first - step / 2, first + (count - 0.5) * step];
  const range = maps
    ? scaled(edges(maps.first_range_m, maps.range_step_m, maps.shape[0]), 1e3)
    : [0, (1.04 * facts.max_range_m) / 1e3];
  const doppler = maps
    ? edges(maps.first_doppler_hz, maps.doppler_step_hz, maps.shape[1])
    : [-1.06 * facts.max_doppler_hz, 1.06 * facts.max_doppler_hz];
  return {
    xaxis: axis("Bistatic range (km)", { range, showgrid: !maps }),
    yaxis: axis("Doppler (Hz)", { range: doppler, showgrid: !maps }),
  };
}

function detectionDots(rows, now, many) {
  const at = spread(between(rows.time_s, now.from, now.to), MAX_DOTS);
  return {
    name: "detections",
    x: picked(rows.range_m, at, 1e3),
    y: picked(rows.doppler_hz, at),
    mode: "markers",
    marker: many
      ? { color: INK.text, size: 3 }
      : { color: INK.text, size: 14, symbol: "circle-open" },
    text: at.map((i) => `Detection<br>${onMap(rows, i)}, SNR ${fixed(rows.snr_db[i], 1)} dB`),
    hoverinfo: "text",
  };
}

function truthOnMap(paths, labelled) {
  const lines = new Strokes({ width: 1, dash: "3px,3px" });
  const heads = paths.map(({ item, rows, at, head }) => {
    lines.add(INK.truth, picked(rows.range_m, at, 1e3), picked(rows.doppler_hz, at));
    return {
      x: rows.range_m[head] / 1e3,
      y: rows.doppler_hz[head],
      colour: INK.truth,
      label: labelled(item) ? item.name : "",
      about: `${escaped(item.name)}<br>${onMap(rows, head)}`,
    };
  });
  const style = { symbol: "diamond-open", size: 9, position: "bottom right" };
  return [...lines.traces(), { name: "truth", ...markers(heads, style) }];
}

function tracksOnMap(paths, view) {
  const lines = new Strokes({ width: 2 });
  const heads = paths.map(({ item, rows, at, head }) => {
    const colour = view.colourOf(item),
      coasting = rows.coasted[head] ? ", coasting" : "";
    lines.add(colour, picked(rows.range_m, at, 1e3), picked(rows.doppler_hz, at));
    return {
      x: rows.range_m[head] / 1e3,
      y: rows.doppler_hz[head],
      colour,
      id: item.id,
      label: view.labelOf(item, paths.length),
      symbol: coasting ? "circle-open" : "circle",
      about: `${escaped(trackName(item))}<br>${onMap(rows, head)}${coasting}`,
    };
  });
  const { xaxis, yaxis } = mapAxes(view.radar);
  const points = uncrowded(heads, view.panels.map, [xaxis.range, yaxis.range]);
  return [...lines.traces(), { name: "tracks", ...markers(points, { size: 7 }) }];
}

async function describeMap(view) {
  const { radar, clock, layers } = view,
    { missing, maps } = radar;
  if (!radar.frames) return { notes: [missing.maps] };
  if (!clock.count) return { notes: [NO_INTERVAL] };
  if (!maps && !radar.detections) return { notes: [missing.maps, missing.detections] };
  const now = view.now(view.holdS()),
    held = view.holdS() > 0,
    many = held || radar.pool > 2;
  const levels = maps && (await view.maps.held(radar, now.first, now.last, view.station));
  const fits = levels && levels.length === maps.shape[0] * maps.shape[1]; // not so during a re-run
  const tracks = layers.tracks.input.checked ? view.trails(radar.tracks, now) : [];
  const truth = view.truthTrails(now),
    matched = new Set(tracks.map(({ item }) => item.name));
  const dots = radar.detections && layers.detections.input.checked;
  const traces = [
    ...(fits ? [heatmap(levels, maps)] : []),
    ...(dots ? [detectionDots(radar.detections.rows, now, many)] : []),
    ...truthOnMap(
      truth,
      (item) => !matched.has(item.name) && truth.length <= MAX_LABELS && !narrow(),
    ),
    ...tracksOnMap(tracks, view),
  ];
  const skipped = !held && SKIPPED[radar.frames.best_status[now.last]];
  const annotations = skipped
    ? [
        {
          text: `Skipped: ${skipped}`,
          xref: "paper",
          yref: "paper",
          x: 0.5,
          y: 0.9,
          showarrow: false,
          font: { color: INK.warn, size: 14 },
        },
      ]
    : [];
  const keys = legend(
    dots && (many ? ["•", INK.text, "detection"] : ["◯", INK.text, "detection"]),
    tracks.length && ["━●", colourOf(1), "track"],
    truth.length && ["┄◇", INK.truth, radar.aircraft?.items.length ? "ADS-B" : "truth"],
  );
  const pooled =
    radar.pool > 1 && `Each step of the slider holds the strongest of ${radar.pool} intervals.`;
  return {
    traces,
    layout: { ...mapAxes(radar), annotations },
    notes: [[...keys, pooled], maps ? maps.note : missing.maps, radar.aircraft?.note],
    drawn: () => {
      view.panels.map.root.dataset.time = now.time;
    },
  };
}
