// The radar's plan view: the sites, and each track as a position or as a range ellipse.

/** The ellipse of one bistatic range, between the two nearest that came with the data. */
function rangeEllipse({ rings }, rangeM) {
  const count = rings.range_m.length,
    size = rings.east_m.length / count;
  const outer = Math.min(Math.max(after(rings.range_m, rangeM), 1), count - 1);
  const [near, far] = [rings.range_m[outer - 1], rings.range_m[outer]];
  const share = Math.max((rangeM - near) / (far - near), 0);
  return [rings.east_m, rings.north_m].map((values) =>
    indices(0, size).map(
      (i) => (1 - share) * values[(outer - 1) * size + i] + share * values[outer * size + i],
    ),
  );
}

const inKm = (arrays) => arrays.map((values) => scaled(values, 1e3));

function siteMarkers(site) {
  const about = (name, [lat, lon, height]) =>
    `${name}<br>${fixed(lat, 4)}°, ${fixed(lon, 4)}°, ${fixed(height)} m`;
  const [x, y] = scaled(site.tx_m, 1e3);
  return markers(
    [
      {
        x: 0,
        y: 0,
        colour: INK.accent,
        label: "Rx",
        symbol: "triangle-down",
        about: about("Receiver", site.rx),
      },
      {
        x,
        y,
        colour: INK.accent,
        label: "Tx",
        symbol: "star",
        about: about("Transmitter", site.tx),
      },
    ],
    { size: 12, position: "bottom center" },
  );
}

/** All that the tracks cover during the run. */
function planExtent({ site, tracks, facts }, panel) {
  const rows = tracks?.rows ?? { range_m: [], east_m: [], north_m: [] };
  const farthest = extent(rows.range_m.filter((_, i) => !known(rows.east_m[i])))[1];
  const reach = known(farthest) ? farthest : rows.range_m.length ? 0 : facts.max_range_m / 2;
  const [east, north] = rangeEllipse(site, reach);
  return fitted(panel, inKm([east, extent(rows.east_m)]), inKm([north, extent(rows.north_m)]));
}

function tracksOnPlan(paths, view, ranges) {
  const rings = new Strokes({ width: 1.5 }, hover("%{text}")),
    lines = new Strokes({ width: 2 });
  const rays = new Strokes({ width: 1 }, { opacity: 0.3 });
  const errors = new Strokes({ width: 1 }, { fill: "toself" });
  const heads = [],
    tags = [];
  for (const { item, rows, at, head } of paths) {
    const colour = view.colourOf(item),
      name = escaped(trackName(item));
    const point = { colour, id: item.id, label: view.labelOf(item, paths.length) };
    if (known(rows.east_m[head])) {
      const [x, y] = [rows.east_m[head] / 1e3, rows.north_m[head] / 1e3];
      lines.add(colour, picked(rows.east_m, at, 1e3), picked(rows.north_m, at, 1e3));
      rays.add(colour, [0, x], [0, y]);
      errors.add(colour, ...inKm(errorEllipse(rows, head)));
      heads.push({
        ...point,
        x,
        y,
        about:
          `${name}<br>bearing ${fixed(rows.bearing_deg[head], 1)}°, ` +
          `${metres(1e3 * Math.hypot(x, y))} away`,
      });
    } else {
      const [xs, ys] = inKm(rangeEllipse(view.radar.site, rows.range_m[head]));
      const about = `${name}<br>somewhere on this ellipse`,
        place = (item.id * 28) % (xs.length - 1);
      rings.add(colour, xs, ys, about, item.id);
      const label = point.label && String(item.id);
      tags.push({
        ...point,
        label,
        x: xs[place],
        y: ys[place],
        about,
        size: label ? 12 + 5 * label.length : 0,
      });
    }
  }
  const strokes = [rings, rays, errors, lines].flatMap((each) => each.traces());
  const points = markers(uncrowded(heads, view.panels.plan, ranges), { size: 7 });
  const badges = markers(tags, { position: "middle center" });
  Object.assign(badges.marker, {
    color: INK.paper,
    line: { color: badges.marker.color, width: 1 },
  });
  const traces = [...strokes, badges, { name: "tracks", ...points }];
  return { traces, points: heads.length, rings: tags.length };
}

function truthOnPlan(paths) {
  const lines = new Strokes({ width: 1, dash: "3px,3px" }),
    heads = [];
  for (const { item, rows, at, head } of paths) {
    const [x, y] = [rows.east_m[head] / 1e3, rows.north_m[head] / 1e3];
    if (!known(x)) continue;
    lines.add(INK.truth, picked(rows.east_m, at, 1e3), picked(rows.north_m, at, 1e3));
    heads.push({ x, y, colour: INK.truth, about: escaped(item.name) });
  }
  return {
    traces: [...lines.traces(), markers(heads, { symbol: "diamond-open" })],
    points: heads.length,
  };
}

function describePlan(view) {
  const { radar, clock } = view,
    { site, missing } = radar;
  if (!site) return { notes: [missing.site ?? missing.maps] };
  const now = view.now(),
    paths = clock.count ? view.trails(radar.tracks, now) : [];
  const ranges = planExtent(radar, view.panels.plan),
    tracks = tracksOnPlan(paths, view, ranges);
  const truth = truthOnPlan(clock.count ? view.truthTrails(now) : []);
  const keys = legend(
    tracks.points && ["━●", colourOf(1), "position"],
    tracks.points && ["◯", colourOf(1), "95% ellipse"],
    tracks.rings && ["◯", colourOf(1), "range ellipse"],
    truth.points && ["┄◇", INK.truth, "truth"],
  );
  return {
    traces: [...truth.traces, ...tracks.traces, siteMarkers(site)],
    layout: planAxes("km", ranges),
    notes: [
      [...keys, paths.length > 0 && `${metres(site.altitude_m)} altitude assumed`],
      tracks.rings &&
        !tracks.points &&
        "Points need bearings: several surveillance channels, and `--array`",
      missing.tracks ?? (!paths.length && "No track at this time."),
    ],
  };
}
