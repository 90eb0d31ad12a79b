// The tables of fused aircraft and of stations.

const numberColumn = (title, value, show = fixed) => ({ title, value, show: (each) => show(each) });

/** A row is {item, rows, head}. An unresolved aircraft has no one height, speed or course. */
function aircraftColumns(view) {
  const { units } = view,
    at =
      (field, unit = 1) =>
      ({ rows, head }) =>
        rows.probability ? NaN : rows[field][head] / unit;
  const height = (value) => heightText(value, units);
  const name = (_, { item, rows, gone }) => [
    swatch(gone ? DIMMED : colourOf(item.id)),
    aircraftName(item) + (rows.probability ? "?" : ""),
  ];
  return [
    {
      title: "Aircraft",
      text: true,
      value: ({ item }) => item.name || String(item.id).padStart(20),
      show: name,
    },
    numberColumn(`Height\n(${units.height[1]})`, at("height_m"), height),
    numberColumn(`± SD\n(${units.height[1]})`, at("sigma_height_m"), height),
    numberColumn(`Speed\n(${units.speed[1]})`, at("speed_mps", units.speed[0])),
    numberColumn("Course\n(°)", at("course_deg")),
    numberColumn("95%\nwithin", at("ellipse_major_m", 1 / SIGMAS_95), (m) =>
      metres(+m.toPrecision(2)),
    ),
    numberColumn("Paths", ({ rows, head }) => rows.n_paths[head]),
  ];
}

function describeAircraft(view) {
  const { sky, clock } = view;
  if (!sky.aircraft)
    return { notes: [sky.area ? sky.missing.aircraft : "No aircraft can be placed."] };
  const { placed, unresolved } = view.present(),
    now = [...placed, ...unresolved];
  const here = new Set(now.map(({ item }) => item.id)),
    { rows } = sky.aircraft;
  const others = sky.aircraft.items
    .filter(({ id }) => view.everyone.input.checked && !here.has(id))
    .map((item) => ({ item, rows, head: item.span[1] - 1, gone: true }));
  if (!now.length && !others.length) {
    const why = "An aircraft is placed once its echoes from several masts agree.";
    return {
      notes: !clock.count
        ? [NO_INTERVAL]
        : sky.aircraft.count || sky.candidates.count
          ? ["No aircraft at this time."]
          : ["No aircraft has been placed.", why],
    };
  }
  view.aircraftTable.show(
    aircraftColumns(view),
    [...now, ...others],
    ({ item }) => item.id === view.chosen,
  );
  return {
    content: view.aircraftTable.root,
    notes: [
      unresolved.length && "? marks one whose echoes do not yet settle its place.",
      others.length && "Grey ones are from other times, with their last values.",
      others.length &&
        sky.aircraft.count > sky.aircraft.items.length &&
        `These are the longest of ${whole(sky.aircraft.count)}; \`commensal export\` writes all.`,
    ],
  };
}

/** Its folder's name may have been made safe, or be that of the first of a network's masts. */
const stationName = ({ name, transmitters }) =>
  transmitters.length === 1 ? transmitters[0].name : name;

/** A row for each path that was fused, and for each station that has none. */
function stationRows({ stations, paths }) {
  const stationOf = (path) => stations.find(({ name }) => path.run === `stations/${name}`);
  const fused = paths.map((path) => ({ name: path.name, path, station: stationOf(path) }));
  const others = stations.filter((station) => !fused.some((row) => row.station === station));
  return [...fused, ...others.map((station) => ({ name: stationName(station), station }))];
}

const faultsOf = ({ path, station }) => [path?.fault, ...(station?.findings ?? [])].filter(Boolean);

/** Each thing that is wrong, once, as [the stations' names, what was seen, its remedy]. */
function stationFaults(sky) {
  const found = new Map();
  for (const row of stationRows(sky)) {
    const problems = (row.station?.problems ?? []).map((seen) => ({ seen }));
    for (const { seen, remedy } of [...faultsOf(row), ...problems])
      found.set(seen, [[...(found.get(seen)?.[0] ?? []), row.name], seen, remedy]);
  }
  return [...found.values()];
}

function describeStations(view) {
  const rows = stationRows(view.sky);
  if (!rows.length) return { notes: [view.sky.missing.aircraft] };
  const name = (text, row) => el("span", { class: faultsOf(row).length > 0 && "warn" }, text);
  const numbers = [
    numberColumn(
      "MHz",
      ({ path, station }) => (path ?? station.facts).frequency_hz / 1e6,
      (f) => brief(f, 7),
    ),
    numberColumn("Cancelled\n(dB)", ({ station }) => station?.cancellation_db),
    numberColumn(
      "Floor\n(dB)",
      ({ station }) => station?.floor_db,
      (db) => fixed(db, 1),
    ),
    numberColumn("Range\nbias (m)", ({ path }) => path?.range_bias_m),
  ].filter((column) => rows.some((row) => known(column.value(row))));
  const columns = [
    { title: "Station", text: true, value: (row) => row.name, show: name },
    ...numbers,
  ];
  view.stationTable.show(columns, rows, () => false);
  return {
    content: view.stationTable.root,
    notes: [
      view.sky.stations.length && "Choose a row to see that station's own echoes and health.",
    ],
  };
}
