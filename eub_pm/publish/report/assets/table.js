// Sorts, searches and pages the table of areas. Without scripts, the whole table is shown.

function makeTable(data, nameOf) {
  const PAGE = 25;
  const [table, search, only, status, previous, next] = [
    "listing", "search", "only", "status", "previous", "next",
  ].map(byId);
  const headings = [...table.tHead.rows[0].cells];
  const collator = new Intl.Collator("en", { numeric: true });
  const labels = data.ids ? [data.names, data.ids] : [data.names];
  const words = data.names.map((_, area) => fold(labels.map((each) => each[area]).join("\n")));
  const searched = data.columns.map((column) => (column.isText ? column.texts.map(fold) : null));
  const order = { column: 1, sign: -1 };
  let frame;
  let found = [];
  let first = 0;
  let chosen = null;

  function row(area) {
    const heading = make("th", "", nameOf(area));
    heading.scope = "row";
    const cells = data.columns.map((column, k) => make("td", column.isText ? "text" : "", frame.cell(k, area)));
    const id = data.ids ? [make("td", "id", data.ids[area])] : [];
    return make("tr", area === chosen ? "chosen" : "", heading, ...cells, ...id);
  }

  function list(from, size = PAGE) {
    const page = found.slice(from, from + size);
    table.tBodies[0].replaceChildren(...page.map(row));
    const filter = search.value.trim() ? ` matching “${search.value.trim()}”` : "";
    const which = (only.value ? ` (${only.value.toLowerCase()})` : "") + filter + (frame.time ? ` in ${frame.time}` : "");
    status.textContent = page.length
      ? `Areas ${count(from + 1)} to ${count(from + page.length)} of ${count(found.length)}${which}`
      : `No areas${which}`;
    // Not `disabled`, which would drop the keyboard focus on reaching the last page.
    previous.setAttribute("aria-disabled", from === 0);
    next.setAttribute("aria-disabled", from + size >= found.length);
  }

  function comparison() {
    const k = order.column - 1;
    if (!data.columns[k]) {
      const texts = k < 0 ? data.names : data.ids;
      return (a, b) => order.sign * collator.compare(texts[a], texts[b]);
    }
    const codes = frame.cells[k];
    const compare = data.columns[k].isText
      ? (a, b) => collator.compare(frame.cell(k, a), frame.cell(k, b))
      : (a, b) => codes[a] - codes[b];
    // Empty cells go last in either direction.
    return (a, b) => !codes[a] - !codes[b] || order.sign * compare(a, b);
  }

  function refresh() {
    const wanted = fold(search.value.trim());
    const matches = (area) => words[area].includes(wanted)
      || searched.some((texts, k) => texts?.[frame.cells[k][area]].includes(wanted));
    const passes = (area) => !only.value || ["direction", "reliability"].some((name) => frame.text(name, area) === only.value);
    found = [...data.names.keys()].filter((area) => frame.has(area) && passes(area) && matches(area));
    found.sort(comparison());
    list((first = 0));
  }

  function turn(step) {
    if (first + step >= 0 && first + step < found.length) list((first += step));
  }

  function sortBy(column, sign) {
    Object.assign(order, { column, sign });
    headings.forEach((each) => each.removeAttribute("aria-sort"));
    headings[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    refresh();
  }

  function turnToChosen() {
    if (found.includes(chosen)) first = found.indexOf(chosen) - (found.indexOf(chosen) % PAGE);
    list(first);
  }

  headings.forEach((heading, column) => heading.addEventListener("click", () => {
    sortBy(column, order.column === column ? -order.sign : 1);
  }));
  search.addEventListener("input", refresh);
  only.addEventListener("change", refresh);
  previous.addEventListener("click", () => turn(-PAGE));
  next.addEventListener("click", () => turn(PAGE));
  window.addEventListener("beforeprint", () => list(0, found.length));
  window.addEventListener("afterprint", () => list(first));

  return {
    show(nextFrame) {
      frame = nextFrame;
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
    scrollToChosen: () => table.querySelector(".chosen")?.scrollIntoView({ block: "center" }),
    showOnly(direction, sign) {
      [search.value, only.value] = ["", direction];
      sortBy(1, sign);
      byId("areas").scrollIntoView();
    },
  };
}
