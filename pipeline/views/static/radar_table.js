// The table of tracks.

function trackColumns({ radar: { tracks }, clock }) {
  const { rows, items } = tracks,
    at = (field, end) => (item) => rows[field][item.span[end] - end];
  const number = (title, value, digits, unit = 1) => ({
    title,
    value,
    show: (v) => fixed(v / unit, digits),
  });
  const time = (title, end) =>
    clock.startUnixS == null
      ? number(`${title}\n(s)`, (item) => at("time_s", end)(item) - clock.originS, 0)
      : {
          title: `${title}\n(UTC)`,
          value: at("time_s", end),
          show: (s) => clock.dayOf(s) + clock.timeOfDay(s),
        };
  return [
    {
      title: "Track",
      text: true,
      value: (item) => item.id,
      show: (id) => [swatch(colourOf(id)), String(id)],
    },
    items.some((item) => item.name) && {
      title: "Aircraft",
      text: true,
      value: (item) => item.name,
      show: (name) => name || "–",
    },
    time("From", 0),
    time("To", 1),
    number("Range\n(km)", at("range_m", 1), 1, 1e3),
    number("Doppler\n(Hz)", at("doppler_hz", 1), 1),
    rows.bearing_deg.some(known) && number("Bearing\n(°)", at("bearing_deg", 1), 0),
    items.some((item) => known(item.snr_db)) &&
      number("SNR\n(dB)", (item) => item.snr_db ?? NaN, 0),
    number("Seen\n(%)", (item) => (100 * item.detections) / item.intervals, 0),
  ].filter(Boolean);
}

function whyNoTracks({ radar, clock, live }) {
  if (!radar.tracks) return [radar.missing.tracks ?? radar.missing.detections];
  if (!clock.count) return [NO_INTERVAL];
  const found = counted(radar.detections?.count ?? 0, "detection");
  return [
    `No track has been confirmed${live ? " so far" : ""}, from ${found}. A track takes several intervals of echoes that agree.`,
    !radar.missing.health &&
      "If aircraft were about, see the findings, or run `commensal inspect SOURCE`",
  ];
}

function describeTable(view) {
  const { tracks } = view.radar;
  if (!tracks?.items.length) return { notes: whyNoTracks(view) };
  const items = view.live ? [...tracks.items].reverse() : tracks.items;
  view.table.show(trackColumns(view), items, (item) => item.id === view.chosen);
  return {
    content: view.table.root,
    notes: [
      "Values are each track's last, and SNR its highest. Choose a row to pick the track out in every plot.",
      tracks.count > items.length &&
        `These are the ${whole(items.length)} longest of ${whole(tracks.count)}; \`commensal export\` writes all.`,
    ],
  };
}
