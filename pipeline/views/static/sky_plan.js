// The map of fused aircraft, with their mirror images, the masts and the truth.

const DOUBTFUL_HEIGHT_M = 1000; // a height whose SD is over this is marked as rough
const LEAST_SCENE_M = 50e3;
const UNITS = {
  "m, m/s": { height: [1, "m", 10], speed: [1, "m/s"] },
  "ft, kt": { height: [0.3048, "ft", 100], speed: [1852 / 3600, "kt"] },
};

const aircraftName = (item) => item.name || `#${item.id}`;

/** A height in the chosen unit, to no more digits than are of use. */
function heightText(heightM, { height: [unit, , step] }) {
  return known(heightM) ? whole(step * Math.round(heightM / unit / step) + 0) : "–";
}

/** An aircraft's height and speed, as far as they are known. */
function flightTexts(rows, i, units) {
  const rough = rows.sigma_height_m[i] > DOUBTFUL_HEIGHT_M ? "~" : "";
  return [
    known(rows.height_m[i]) && `${rough}${heightText(rows.height_m[i], units)} ${units.height[1]}`,
    known(rows.speed_mps[i]) && `${fixed(rows.speed_mps[i] / units.speed[0])} ${units.speed[1]}`,
  ].filter(Boolean);
}

function aircraftMark(view, item, rows, i) {
  const angle = rows.course_deg[i] + rows.north_deg[i],
    texts = flightTexts(rows, i, view.units),
    flight = texts.join(" · ");
  const error = `within ${metres(SIGMAS_95 * rows.ellipse_major_m[i])} (95%)`;
  return {
    ...placeOf(rows, i),
    ...(known(angle) ? { symbol: "aircraft", angle } : { symbol: "dot" }),
    kind: "target",
    id: item.id,
    colour: view.colourOf(item),
    label: [aircraftName(item), ...(narrow() ? texts : [flight])].filter(Boolean),
    about: `${aircraftName(item)}\n${flight}\n${error}, from ${counted(rows.n_paths[i], "path")}`,
  };
}

function placedOnPlan({ item, rows, at, head }, view) {
  const colour = view.colourOf(item),
    trail = item.id === view.chosen ? spread([item.span[0], head + 1], 600) : at;
  return {
    strokes: [
      ellipseOf(rows, head, colour),
      { name: "trail", line: lineOf(rows, trail), colour, width: 2, opacity: 0.85 },
    ],
    marks: [aircraftMark(view, item, rows, head)],
  };
}

/** Every place where an aircraft may be: hollow, dashed, and with its chance. */
function candidatesOnPlan({ item, rows, head }, view) {
  const colour = view.colourOf(item),
    time = rows.time_s[head];
  const at = indices(...between(rows.time_s, time, time, item.span));
  const mark = (i) => {
    const plain = aircraftMark(view, item, rows, i),
      chance = rows.probability[i] < 0.01 ? "<1%" : `${fixed(100 * rows.probability[i])}%`;
    return {
      ...plain,
      symbol: known(plain.angle) ? "candidate" : "tag",
      opacity: 0.8,
      label: [`${aircraftName(item)}? ${chance}`],
      about: `${plain.about}\nNot settled; the chance of this place is ${chance}`,
    };
  };
  return {
    strokes: [
      { line: lineOf(rows, at), colour, dash: [1, 5], opacity: 0.6 },
      ...at.map((i) => ({ line: errorEllipse(rows, i), colour, dash: [4, 3], opacity: 0.8 })),
    ],
    marks: at.map(mark),
  };
}

/** The sites, and every place where an aircraft was or may have been. */
function skyExtent({ receivers, masts, aircraft, candidates }) {
  return ["east_m", "north_m"].map((field) =>
    extent(
      ...[aircraft, candidates].map((paths) => paths?.rows[field] ?? []),
      [...receivers, ...masts].map((site) => site[field]),
      [-LEAST_SCENE_M / 2, LEAST_SCENE_M / 2],
    ),
  );
}

function describeSky(view) {
  const { sky } = view;
  if (!sky.area) return { notes: [sky.missing.aircraft] };
  const { placed, unresolved } = view.present(),
    names = new Set(placed.map(({ item }) => item.name));
  const truth = truthOnPlan(view.truthTrails(), (item) => !names.has(item.name));
  const site = (symbol) => (each) =>
    siteMark(symbol, each.name, each.place, [each.east_m, each.north_m]);
  const drawn = [
    ...placed.map((path) => placedOnPlan(path, view)),
    ...unresolved.map((path) => candidatesOnPlan(path, view)),
  ];
  const chosenFirst = (a, b) => (b.id === view.chosen) - (a.id === view.chosen);
  const keys = legend(
    placed.length && [icon("aircraft", colourOf(1), 90), colourOf(1), "aircraft"],
    placed.length && ["◯", colourOf(1), "95% ellipse"],
    unresolved.length && [icon("candidate", colourOf(1), 90), colourOf(1), "place not settled"],
    truth.marks.length && ["┄◇", INK.truth, sky.feed?.items.length ? "ADS-B" : "truth"],
    [icon("receiver", INK.accent), INK.accent, "receiver"],
    sky.masts.length && [icon("mast", INK.accent), INK.accent, "mast"],
    [icon("airport", PLACE_INK.airport), PLACE_INK.airport, "airport"],
  );
  return {
    scene: {
      area: sky.area,
      key: `${sky.receivers[0].place}`,
      extent: skyExtent(sky),
      strokes: [...truth.strokes, ...drawn.flatMap(({ strokes }) => strokes)],
      marks: [
        ...drawn.flatMap(({ marks }) => marks).sort(chosenFirst),
        ...sky.receivers.map(site("receiver")),
        ...sky.masts.map(site("mast")),
        ...truth.marks,
      ],
    },
    notes: [keys, sky.feed?.note],
    drawn: () => {
      view.panels.sky.root.dataset.time = view.clock.time;
    },
  };
}
