// Sorts, searches and pages the table of areas. Without scripts, the whole table is shown.

function makeTable(data, nameOf) {
  const PAGE = 25;
  const [table, search, only, status, previous, next] = [
    "listing", "search", "only", "status", "previous", "next",
  ].map(byId);
  const collator = new Intl.Collator("en", { numeric: true });
  const regionOf = (area) => data.regions[data.regionOf[area]] ?? "";
  // What describes an area whatever the frame. These columns come last.
  const fixed = [
    ...(data.regions ? [{ label: data.regionName, of: regionOf }] : []),
    ...(data.ids ? [{ label: data.idName, of: (area) => data.ids[area] }] : []),
  ];
  const words = data.names.map((name, area) => fold([name, ...fixed.map((column) => column.of(area))].join("\n")));
  const order = { column: 1, sign: -1 };
  let frame;
  let found = [];
  let first = 0;
  let chosen = null;

  function head() {
    const { columns, sides } = frame.subject;
    const all = [{ label: data.ids ? "Area" : data.idName }, ...columns, ...fixed];
    table.tHead.rows[0].replaceChildren(...all.map(({ label, isText = true }, column) => {
      const heading = make("th", isText ? "text" : "", make("button", "", label));
      heading.scope = "col";
      heading.addEventListener("click", () => sortBy(column, order.column === column ? -order.sign : 1));
      return heading;
    }));
    sides.forEach((side, k) => {
      only.options[k + 1].textContent = side;
    });
    byId("glossary").replaceChildren(...columns.flatMap((column) => [
      make("dt", "", column.label),
      make("dd", "", data.meanings[column.meaning]),
    ]));
    byId("table-units").textContent = frame.subject.unitsSentence;
  }

  function row(area) {
    const heading = make("th", "", nameOf(area));
    heading.scope = "row";
    const cells = frame.subject.columns.map((column, k) => make("td", column.isText ? "text" : "", frame.cell(k, area)));
    const others = fixed.map((column) => make("td", "text", column.of(area)));
    return make("tr", area === chosen ? "chosen" : "", heading, ...cells, ...others);
  }

  function list(from, size = PAGE) {
    const page = found.slice(from, from + size);
    table.tBodies[0].replaceChildren(...page.map(row));
    const which = [
      only.value && ` (${only.selectedOptions[0].textContent.toLowerCase()})`,
      search.value.trim() && ` matching “${search.value.trim()}”`,
      frame.time && ` in ${frame.time}`,
      frame.subject.name && `. ${frame.subject.name}`,
    ].filter(Boolean).join("");
    status.textContent = page.length
      ? `Areas ${count(from + 1)} to ${count(from + page.length)} of ${count(found.length)}${which}`
      : `No areas${which}`;
    // Not `disabled`, which would drop the keyboard focus on reaching the last page.
    previous.setAttribute("aria-disabled", from === 0);
    next.setAttribute("aria-disabled", from + size >= found.length);
  }

  function comparison() {
    const { columns } = frame.subject;
    const k = order.column - 1;
    if (!columns[k]) {
      const textOf = k < 0 ? (area) => data.names[area] : fixed[k - columns.length].of;
      return (a, b) => order.sign * collator.compare(textOf(a), textOf(b));
    }
    const codes = data.names.map((_, area) => frame.code(k, area));
    const { texts, isText } = columns[k];
    const compare = isText ? (a, b) => collator.compare(texts[a], texts[b]) : (a, b) => a - b;
    // Empty cells go last in either direction.
    return (a, b) => !codes[a] - !codes[b] || order.sign * compare(codes[a], codes[b]);
  }

  function passes(area) {
    const bit = { unreliable: UNRELIABLE, unsampled: UNSAMPLED }[only.value];
    if (bit) return frame.mark(area) & bit;
    return !only.value || frame.text("direction", area) === frame.subject.sides[only.selectedIndex - 1];
  }

  function refresh() {
    const wanted = fold(search.value.trim());
    const hits = frame.subject.columns.map(({ isText, texts }) => isText && texts.map((text) => fold(text).includes(wanted)));
    const matches = (area) => words[area].includes(wanted) || hits.some((hit, k) => hit && hit[frame.code(k, area)]);
    found = [...data.names.keys()].filter((area) => frame.has(area) && passes(area) && matches(area));
    found.sort(comparison());
    [...table.tHead.rows[0].cells].forEach((heading, column) => {
      if (column === order.column) heading.setAttribute("aria-sort", order.sign > 0 ? "ascending" : "descending");
      else heading.removeAttribute("aria-sort");
    });
    list((first = 0));
  }

  function turn(step) {
    if (first + step >= 0 && first + step < found.length) list((first += step));
  }

  function sortBy(column, sign) {
    Object.assign(order, { column, sign });
    refresh();
  }

  function turnToChosen() {
    if (found.includes(chosen)) first = found.indexOf(chosen) - (found.indexOf(chosen) % PAGE);
    list(first);
  }

  search.addEventListener("input", refresh);
  only.addEventListener("change", refresh);
  previous.addEventListener("click", () => turn(-PAGE));
  next.addEventListener("click", () => turn(PAGE));
  byId("save-table")?.addEventListener("click", () => saveTable(data, frame.subject));
  window.addEventListener("beforeprint", () => list(0, found.length));
  window.addEventListener("afterprint", () => list(first));

  return {
    show(nextFrame) {
      const before = frame?.subject;
      frame = nextFrame;
      if (frame.subject !== before) head();
      if (frame.subject.columns.length !== before?.columns.length) Object.assign(order, { column: 1, sign: -1 });
      refresh();
      turnToChosen();
      table.classList.add("paged");
    },
    choose(area) {
      chosen = area;
      if (area !== null && frame.has(area) && !found.includes(area)) {
        search.value = only.value = "";
        refresh();
      }
      turnToChosen();
    },
    goToChosen() {
      const button = table.querySelector(".chosen button");
      button?.scrollIntoView({ block: "center" });
      button?.focus({ preventScroll: true });
    },
    showOnly(side) {
      search.value = "";
      only.selectedIndex = side + 1;
      sortBy(1, side ? 1 : -1);
      byId("areas").scrollIntoView();
      only.focus({ preventScroll: true });
    },
  };
}
