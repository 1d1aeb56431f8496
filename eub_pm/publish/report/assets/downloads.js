// The table as CSV and the map as SVG. Like the workbook's publication sheet, they withhold
// unreliable figures and hold no direct estimate.

function save(subject, suffix, type, text) {
  const stem = fold(`${document.title} ${subject.name}`).replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "");
  const link = make("a");
  link.download = `${stem.slice(0, 80) || "estimates"}.${suffix}`;
  link.href = URL.createObjectURL(new Blob([text], { type }));
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// The rule of tables/files/formulas.py: an apostrophe goes before what a spreadsheet would run.
function field(text) {
  const runs = /^'*\s*[=+\-@＝＋－＠]./s.test(text) && !/^[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$/.test(text);
  const safe = runs ? `'${text}` : text;
  return /[",;\t\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

function saveTable(data, subject) {
  const frames = framesOf(data, subject);
  const lines = [];
  data.names.forEach((name, area) => {
    for (const frame of frames.filter((each) => each.has(area))) {
      const marks = frame.mark(area);
      const figure = (column) => (marks & UNRELIABLE ? data.withheld : plain(frame.text(column, area)));
      lines.push([
        ...(data.ids ? [[data.idName, data.ids[area]], ["Name", name]] : [[data.idName, name]]),
        ...(data.regions ? [[data.regionName, data.regions[data.regionOf[area]] ?? ""]] : []),
        ...(frame.time === null ? [] : [[subject.timeName, frame.time]]),
        ...subject.levels,
        ...["estimate", "lower", "upper"].map((column) => [subject.headings[column], figure(column)]),
        ...(subject.promise ? [[subject.headings.direction, frame.text("direction", area).toLowerCase()]] : []),
        ["Note", data.remarks[marks]],
      ]);
    }
  });
  const rows = [lines[0].map(([heading]) => heading), ...lines.map((line) => line.map(([, text]) => text))];
  // Excel needs the byte-order mark to read UTF-8.
  save(subject, "csv", "text/csv", `\ufeff${rows.map((row) => row.map(field).join(",")).join("\r\n")}\r\n`);
}

function saveMap(data, frame, shown, width, height) {
  const [WIDTH, MOST_HEIGHT, EDGE, LINE, LETTER] = [1000, 900, 20, 24, 7.6];
  const { subject } = frame;
  const k = subject.layers[shown].isPublished ? shown : 0;
  const layer = subject.layers[k];
  const withheld = (area) => k === 0 && Boolean(frame.mark(area) & UNRELIABLE);
  const shadeOf = (area) => shade(layer, withheld(area) ? NO_VALUE : frame.colour(k, area));
  const scale = Math.min((WIDTH - 2 * EDGE) / width, MOST_HEIGHT / height);
  const line = (colour, size) => ({ stroke: colour, "stroke-width": size / scale, "stroke-linejoin": "round" });
  const d = (id) => byId(id).getAttribute("d");
  const text = (x, y, size, words) => draw("text", { x, y, "font-size": size }, words.replace(/[\0-\x1f\ufffe\uffff]/g, " "));

  const areas = [...byId("shapes").children].flatMap((path, place) => (
    path.getAttribute("d") ? [draw("path", { d: path.getAttribute("d"), fill: shadeOf(data.order[place]).fill })] : []
  ));
  const top = EDGE + 2.4 * LINE;
  const map = draw(
    "g",
    { transform: `translate(${(WIDTH - scale * width) / 2} ${top}) scale(${scale})`, "fill-rule": "evenodd" },
    draw("path", { d: d("others"), fill: WHITE, ...line("#6b7480", 0.3) }),
    draw("g", { id: "areas", ...line("#6b7480", byId("map").classList.contains("dense") ? 0.15 : 0.5) }, ...areas),
    draw("path", { d: d("borders"), fill: "none", ...line("#333333", 0.9) }),
    draw("g", { "stroke-width": 0.8 / scale }, ...drawMarks(data, (area) => frame.mark(area) & UNSAMPLED, (area) => shadeOf(area).ink)),
    draw("path", { d: d("inset-frames"), fill: "none", ...line("#9aa3ad", 0.6) }),
    byId("inset-names").cloneNode(true),
  );

  const some = (test) => data.names.some((_, area) => data.spots[area] && test(area));
  const keys = [...layer.classes];
  if (some(withheld)) keys.push({ fill: GREY, text: "Withheld as unreliable" });
  if (d("others") || some((area) => !frame.has(area))) keys.push({ fill: WHITE, text: "Not in the data" });
  if (some((area) => frame.mark(area) & UNSAMPLED)) keys.push({ ring: true, text: "No sample: model only" });
  let [x, y] = [EDGE, top + scale * height + 1.4 * LINE];
  const legend = keys.flatMap((key) => {
    const room = 36 + LETTER * key.text.length;
    if (x + room > WIDTH) [x, y] = [EDGE, y + LINE];
    const sample = key.ring
      ? draw("circle", { cx: x + 9, cy: y - 5, r: 4, fill: "none", stroke: INK })
      : draw("rect", { x, y: y - 12, width: 18, height: 14, fill: key.fill, stroke: "#6b7480" });
    const words = text(x + 23, y, 14, key.text);
    x += room;
    return [sample, words];
  });
  const heading = [layer.title, subject.isChange ? "" : subject.name, frame.time].filter(Boolean).join(", ");
  const foot = `Model-based estimates. ${subject.definition}`.match(/\S.{0,150}(?=\s|$)|\S{1,150}/g);
  const bottom = y + LINE * (1 + 0.7 * foot.length);
  const svg = draw(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${bottom}`, width: WIDTH, height: bottom, "font-family": "Helvetica, Arial, sans-serif" },
    draw("rect", { width: WIDTH, height: bottom, fill: WHITE }),
    text(EDGE, EDGE + 0.6 * LINE, 20, document.title),
    text(EDGE, EDGE + 1.6 * LINE, 15, heading),
    map,
    ...legend,
    ...foot.map((words, row) => text(EDGE, y + LINE * (1.1 + 0.7 * row), 12, words)),
  );
  save(subject, "svg", "image/svg+xml", new XMLSerializer().serializeToString(svg));
}
