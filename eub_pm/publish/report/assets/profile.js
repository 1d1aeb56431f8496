// The chosen area: its figures, its course over time, its strata and its region.

function describe(frame, area) {
  if (!frame.has(area)) return ["No estimate"];
  const text = (name) => frame.text(name, area);
  const { units, interval, compared, sides } = frame.subject;
  const marks = frame.mark(area);
  const direction = text("direction");
  return [
    `${text("estimate")} ${units}`.trim(),
    `${interval}: ${frame.span(area)}`,
    direction && (sides.includes(direction) ? frame.subject.said[sides.indexOf(direction)] : `Not clearly different from ${compared}`),
    text("direct") && `Own data alone: ${text("direct")}`,
    marks & UNSAMPLED && "There is no sample: the figure rests on the model alone.",
    marks & UNRELIABLE && "The figure is unreliable.",
    marks & CAUTION && "Use with caution.",
  ].filter(Boolean);
}

function makeProfile(data) {
  const MOST_TABULATED = 12;
  const panel = byId("profile");

  function figures(caption, headings, rows) {
    // Totals have no overall figure.
    const used = headings.slice(0, Math.max(...rows.map((row) => row.cells.length)));
    const head = make("tr", "", ...used.map((text) => Object.assign(make("th", "", text), { scope: "col" })));
    return make("table", "", make("caption", "", caption), make("thead", "", head), make("tbody", "", ...rows));
  }

  const rowOf = (heading, frame, area, current) => tableRow(
    heading,
    [frame.text("estimate", area) + signs(frame.mark(area)), frame.span(area), ...(frame.bare ? [frame.bare] : [])],
    current ? "chosen" : "",
  );

  function chart(frames, area) {
    const [WIDTH, HEIGHT, LEFT, EDGE, FOOT] = [320, 130, 48, 8, 22];
    const numbers = (read) => frames.map((frame) => Number(plain(read(frame) || "NaN")));
    const [estimate, lower, upper] = ["estimate", "lower", "upper"].map((name) => numbers((f) => f.text(name, area)));
    const overall = numbers((frame) => frame.bare);
    const all = [...lower, ...upper, ...overall].filter(Number.isFinite);
    const [low, high] = [Math.min(...all), Math.max(...all)];
    const [first, last] = [frames[0], frames.at(-1)];
    const x = (k) => LEFT + ((WIDTH - LEFT - EDGE) * (frames[k].at - first.at)) / (last.at - first.at);
    const y = (value) => EDGE + ((HEIGHT - FOOT - EDGE) * (high - value)) / (high - low || 1);
    const points = (values) => values.flatMap((value, k) => (Number.isFinite(value) ? [`${x(k)},${y(value)}`] : []));
    const label = (left, top, anchor, text) => draw("text", { x: left, y: top, "text-anchor": anchor }, text);
    const shown = (value) => value.toLocaleString("en", { maximumSignificantDigits: 4 }).replace("-", "−");
    return draw(
      "svg",
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "The area’s estimates over time, with their intervals" },
      draw("path", { class: "axis", d: `M${LEFT} ${EDGE}V${HEIGHT - FOOT}H${WIDTH - EDGE}` }),
      draw("polygon", { class: "band", points: [...points(lower), ...points(upper).reverse()].join(" ") }),
      draw("polyline", { class: "all-areas", points: points(overall).join(" ") }),
      draw("polyline", { class: "own", points: points(estimate).join(" ") }),
      label(LEFT - 4, y(high) + 4, "end", shown(high)),
      label(LEFT - 4, y(low) + 4, "end", shown(low)),
      label(LEFT, HEIGHT - 6, "start", first.time),
      label(WIDTH - EDGE, HEIGHT - 6, "end", last.time),
    );
  }

  function course(subject, now, area) {
    const frames = framesOf(data, subject).filter((frame) => frame.has(area));
    if (frames.length < 2) return [];
    const rows = frames.map((frame) => rowOf(frame.time, frame, area, frame.time === now));
    const table = figures("Over time", [subject.timeName, "Estimate", subject.interval, subject.overallName], rows);
    const dashed = frames[0].bare ? ` Dashed: ${subject.overallName.toLowerCase()}.` : "";
    const folded = make("details", "", make("summary", "", "Figures over time"), table);
    const key = make("p", "aside fine", `Line and band: the estimate and its interval.${dashed}`);
    const drawn = frames.length > 2 ? [chart(frames, area), key] : [];
    return [make("div", "course", ...drawn, frames.length > MOST_TABULATED ? folded : table)];
  }

  function changes(kin, current, area) {
    const same = (subject) => String(subject.levels) === String(current.levels);
    // Changes are of the figure that comes first.
    if (kin.find(same) !== current) return [];
    return kin.filter((subject) => subject.isChange && same(subject)).flatMap((subject) => {
      const frame = readFrame(data, subject, 0);
      if (!frame.has(area)) return [];
      const figure = `${frame.text("estimate", area)} ${subject.units}`.trim();
      return [make("p", "change", `${subject.name}: `, make("strong", "", figure), ` (${frame.span(area)})`)];
    });
  }

  function strata(kin, current, now, area) {
    const rows = kin.filter((subject) => subject.isStratum).flatMap((subject) => {
      const position = subject.frames.findIndex((frame) => frame.time === now);
      const frame = position < 0 ? null : readFrame(data, subject, position);
      return frame?.has(area) ? [rowOf(subject.levels.map(([, level]) => level).join(", "), frame, area, subject === current)] : [];
    });
    if (!rows.length) return [];
    const { interval, overallName, units } = kin.find((subject) => subject.isStratum);
    const caption = `By ${data.strataName}${now ? `, ${now}` : ""}${units === current.units || !units ? "" : ` (${units})`}`;
    return [make("div", "strata", figures(caption, [data.strataName, "Estimate", interval, overallName], rows))];
  }

  function region(frame, area) {
    const k = data.regionOf?.[area] ?? -1;
    if (k < 0) return [];
    const [estimate, span] = frame.regions?.[k] ?? [];
    const figure = estimate ? [": ", make("strong", "", `${estimate} ${frame.subject.units}`.trim()), ` (${span})`] : [];
    const { pooledName } = frame.subject;
    const which = estimate && pooledName ? `${pooledName} in ` : `Its ${data.regionName}, `;
    return [make("p", "region", which + data.regions[k], ...figure)];
  }

  return {
    // `kin` are the subjects of the same model.
    show(frame, kin, area) {
      panel.hidden = area === null;
      if (area === null) return;
      const [figure, ...lines] = describe(frame, area);
      const changed = kin.find((subject) => String(subject.levels) === String(frame.subject.levels));
      const level = frame.subject.isChange ? readFrame(data, changed, changed.start) : frame;
      byId("profile-name").textContent = data.names[area] + (frame.time ? `, ${frame.time}` : "");
      byId("profile-body").replaceChildren(
        make("p", "figure", figure),
        ...lines.map((line) => make("p", "", line)),
        ...region(frame, area),
        ...changes(kin, frame.subject, area),
        ...course(level.subject, frame.time, area),
        ...strata(kin, level.subject, level.time, area),
      );
    },
  };
}
