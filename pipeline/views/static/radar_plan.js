// The radar's plan view: the sites, and each track as a position or as a range ellipse.

const HEADING_S = 30;
const HEADING_SIGMAS = 4; // which keeps a heading's SD under about 20°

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

/** All that the tracks cover during the run, and both ends of the site. */
function planExtent({ site, tracks, facts }) {
  const rows = tracks?.rows ?? { range_m: [], east_m: [], north_m: [] };
  const farthest = extent(rows.range_m.filter((_, i) => !known(rows.east_m[i])))[1];
  const reach = known(farthest) ? farthest : rows.range_m.length ? 0 : facts.max_range_m / 2;
  const [east, north] = rangeEllipse(site, reach);
  return [
    extent(east, rows.east_m, [0, site.tx_m[0]]),
    extent(north, rows.north_m, [0, site.tx_m[1]]),
  ];
}

/** A track has no velocity, so it gets a heading once it has moved well beyond its error. */
function headingOf(rows, { span }, head) {
  const from = after(rows.time_s, rows.time_s[head] - HEADING_S, span, true);
  const [east, north] = [rows.east_m, rows.north_m].map((column) => column[head] - column[from]);
  const moved = Math.hypot(east, north) > HEADING_SIGMAS * rows.ellipse_major_m[head];
  return moved ? { symbol: "arrow", angle: Math.atan2(east, north) / DEGREE } : { symbol: "dot" };
}

function trackOnPlan({ item, rows, at, head }, view, crowd) {
  const colour = view.colourOf(item),
    text = view.labelOf(item, crowd);
  const mark = { colour, id: item.id, kind: "target", label: text ? [text] : [] };
  if (!known(rows.east_m[head])) {
    const line = rangeEllipse(view.radar.site, rows.range_m[head]),
      place = (item.id * 55) % (line[0].length - 1); // by the golden angle, to spread them out
    const about = `${trackName(item)}\nsomewhere on this ellipse`;
    return {
      strokes: [{ name: "ring", line, colour, width: 1.5 }],
      mark: {
        ...mark,
        label: text ? [String(item.id)] : [],
        x: line[0][place],
        y: line[1][place],
        symbol: "tag",
        about,
      },
    };
  }
  const { x, y } = placeOf(rows, head);
  const about = `${trackName(item)}\nbearing ${fixed(rows.bearing_deg[head], 1)}°, ${metres(Math.hypot(x, y))} away`;
  return {
    strokes: [
      {
        line: [
          [0, x],
          [0, y],
        ],
        colour,
        opacity: 0.3,
      },
      ellipseOf(rows, head, colour),
      { line: lineOf(rows, at), colour, width: 2 },
    ],
    mark: { ...mark, x, y, ...headingOf(rows, item, head), about },
  };
}

function describePlan(view) {
  const { radar, clock } = view,
    { site, missing } = radar;
  if (!site) return { notes: [missing.site ?? missing.maps] };
  const now = view.now(),
    paths = clock.count ? view.trails(radar.tracks, now) : [];
  const tracks = paths.map((path) => trackOnPlan(path, view, paths.length));
  const truth = truthOnPlan(clock.count ? view.truthTrails(now) : [], () => false);
  const points = tracks.filter(({ mark }) => mark.symbol !== "tag").length,
    rings = tracks.length - points;
  const keys = legend(
    points && ["━▶", colourOf(1), "position"],
    points && ["◯", colourOf(1), "95% ellipse"],
    rings && ["◯", colourOf(1), "range ellipse"],
    truth.marks.length && ["┄◇", INK.truth, "truth"],
  );
  const sites = [
    siteMark("receiver", "Receiver", site.rx, [0, 0]),
    siteMark("mast", view.station ?? "Transmitter", site.tx, site.tx_m),
  ];
  return {
    scene: {
      area: site.area,
      key: `${site.rx} ${site.tx}`,
      extent: planExtent(radar),
      strokes: [...truth.strokes, ...tracks.flatMap(({ strokes }) => strokes)],
      marks: [...tracks.map(({ mark }) => mark), ...sites, ...truth.marks],
    },
    notes: [
      [...keys, paths.length > 0 && `${metres(site.altitude_m)} altitude assumed`],
      rings &&
        !points &&
        !view.station &&
        "Points need several stations (`--stations`), or several surveillance channels (`--array`)",
      view.masts > 1 &&
        `${view.masts} masts share this frequency. What is drawn here holds only for echoes of the one shown.`,
      missing.tracks ?? (!paths.length && "No track at this time."),
    ],
  };
}
