// Bearing, and the estimated range with its bounds, against time.

const MAX_BEARING_DOTS = 1500;

function manoeuvreLines({ manoeuvres, diverged_s: diverged }, clock) {
  const line = (time, color, text, dash) => ({
    type: "line",
    x0: time,
    x1: time,
    yref: "paper",
    y0: 0,
    y1: 1,
    line: { color, width: 1, dash },
    label: {
      text,
      textposition: "end",
      textangle: 0,
      xanchor: "left",
      yanchor: "top",
      padding: 6,
      font: { color, size: 11 },
    },
  });
  const began = clock.shown(manoeuvres?.time_s ?? []);
  return [
    ...began.map((time) => line(time, INK.text, began.length <= 3 ? " manoeuvre" : "", "4px,3px")),
    ...(diverged == null ? [] : [line(diverged - clock.originS, INK.bad, " diverged", "solid")]),
  ];
}

function describeRange(view) {
  const { target, clock, data } = view,
    states = target?.states;
  if (!states)
    return {
      notes: [target ? (data.missing.tma ?? "This target has no estimate.") : view.whyEmpty()],
    };
  if (!states.range_m.some(known))
    return { notes: ["These bearings do not fix the range; see the findings."] };
  const at = indices(0, states.time_s.length).filter((i) =>
    known(states.range_m[i] + states.sigma_range_m[i]),
  );
  const edge = (i, sigmas) => states.range_m[i] + sigmas * states.sigma_range_m[i];
  const highs = settledRows(target).map((i) => Math.min(edge(i, 2), 3 * states.range_m[i]));
  const top = 1.3 * (highs.length ? extent(highs)[1] : quantile(states.range_m, 0.9));
  const unit = top < 2e3 ? 1 : 1e3,
    symbol = unit === 1 ? "m" : "km",
    colour = view.colourOf(target);
  const x = clock.shown(picked(states.time_s, at)),
    mode = at.length < 3 ? "lines+markers" : "lines";
  const bound = (sigmas) => at.map((i) => Math.min(Math.max(edge(i, sigmas), 0), 20 * top) / unit);
  const curve = (values, name, line, more) => ({
    name,
    x,
    y: values,
    mode,
    line,
    ...hover(`${name}<br>%{hovertext}: %{y:.4~r} ${symbol}`),
    ...more,
  });
  const limit = picked(states.bound_range_m, at, unit).map((value) =>
    value < (100 * top) / unit ? value : NaN,
  );
  const sigma = picked(states.sigma_range_m, at, unit),
    [least, most] = extent(sigma, limit);
  const traces = [
    curve(bound(-2), "Lower bound", { width: 0, color: colour }),
    curve(
      bound(2),
      "Upper bound",
      { width: 0, color: colour },
      { fill: "tonexty", fillcolor: faint(colour, 0.2) },
    ),
    curve(picked(states.range_m, at, unit), "Range", { width: 2, color: colour }),
    curve(limit, "Cramér-Rao bound", { width: 1.5, color: INK.soft, dash: "4px,3px" }, onRow(1)),
    curve(sigma, "Standard deviation", { width: 2, color: colour }, onRow(1)),
  ];
  const decades = Math.log10(most / least);
  const layout = stacked([
    axis(`Range (${symbol})`, spanning([0, top / unit])),
    axis(`Range SD (${symbol})`, {
      type: "log",
      dtick: decades > 2 ? 1 : "D2",
      minorloglabels: "complete",
      exponentformat: most < 1e4 && least > 1e-3 ? "none" : "power",
    }),
  ]);
  [layout.yaxis.domain, layout.yaxis2.domain] = [
    [0.38, 1],
    [0, 0.34],
  ];
  return {
    traces,
    layout: { ...layout, shapes: manoeuvreLines(target, clock), uirevision: target.name },
    notes: [
      legend(
        ["━", colour, "estimate"],
        ["▮", faint(colour, 0.45), "± 2 SD"],
        limit.some(known) && ["┄", INK.soft, "Cramér-Rao bound"],
        target.n_manoeuvres && ["┆", INK.text, "manoeuvre"],
      ),
      !target.observable && "The range is not observable: what is drawn is only a guess.",
    ],
  };
}

function describeBearings(view) {
  const { target, clock, data } = view,
    rows = target?.bearings;
  if (!rows) return { notes: [view.whyEmpty()] };
  const span = between(rows.time_s, ...timesInView(view.panels.bearings, clock)),
    at = spread(span, MAX_BEARING_DOTS);
  // Angles are drawn around their mean, so that a target near north is not split in two.
  const total = (f) => sum(rows.bearing_deg.map((angle) => f(angle * DEGREE)));
  const middle = Math.atan2(total(Math.sin), total(Math.cos)) / DEGREE;
  const near = (angle) => middle + ((((angle - middle) % 360) + 540) % 360) - 180;
  const dots = (table, field, where, name, marker) => ({
    name,
    x: clock.shown(picked(table.time_s, where)),
    y: picked(table[field], where).map(near),
    mode: "markers",
    marker,
    customdata: picked(table[field], where),
    ...hover(`${name}<br>%{hovertext}: %{customdata:.1f}°`),
  });
  const { states } = target,
    outliers = indices(0, states?.outlier.length ?? 0).filter((i) => states.outlier[i]);
  const mirrored = at.filter((i) => known(rows.mirror_deg[i]));
  const traces = [
    dots(rows, "mirror_deg", mirrored, "Mirror", { color: DIMMED, size: 4 }),
    dots(rows, "bearing_deg", at, "Bearing", { color: INK.dot, size: at.length > 300 ? 3.5 : 5 }),
    ...(states
      ? [
          dots(states, "bearing_deg", outliers, "Set aside", {
            color: INK.bad,
            size: 8,
            symbol: "circle-open",
          }),
        ]
      : []),
  ];
  const [low, high] = extent(...traces.map((trace) => trace.y));
  const step =
    [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 45].find((size) => (high - low) / size < 9) ?? 45;
  const tickvals = indices(Math.floor(low / step), Math.ceil(high / step) + 1).map((i) => i * step);
  const ticktext = tickvals.map((angle) => brief(((angle % 360) + 360) % 360, 4));
  const share = (data.share * at.length) / (span[1] - span[0]);
  return {
    traces,
    layout: {
      ...stacked([axis("Bearing from north (°)", { tickvals, ticktext })]),
      shapes: manoeuvreLines(target, clock),
      uirevision: target.name,
    },
    notes: [
      [
        ...legend(
          ["•", INK.dot, "measured"],
          mirrored.length && ["•", DIMMED, "mirror"],
          outliers.length && ["◯", INK.bad, "set aside by the filter"],
        ),
        share < 1 && `${brief(100 * share, 2)}% of the bearings are drawn.`,
      ],
    ],
  };
}
