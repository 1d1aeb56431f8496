// Ties the answer, the map, the table and an atlas's index together.

function makeExplorer(data) {
  const [FEWEST_NAMED, MOST_NAMED] = [2, 12];
  const sides = ["higher", "lower"].map(byId);
  const slider = byId("time");
  const map = makeMap(data, (area) => choose(area, false));
  const table = makeTable(data, nameOf);
  let subject;
  let frame;
  let room = MOST_NAMED;

  function choose(area, fromText) {
    table.choose(area);
    map?.pin(area, fromText);
  }

  function nameOf(area) {
    if (!map) return data.names[area];
    const button = make("button", "name", data.names[area]);
    button.title = "Show on the map";
    button.addEventListener("click", () => choose(area, true));
    button.addEventListener("mouseenter", () => map.point(area));
    button.addEventListener("mouseleave", () => map.point(null));
    return button;
  }

  function item(area, place) {
    const text = (name) => frame.text(name, area);
    const sign = ["", "†", "‡"][frame.marks[area]];
    const figures = make("span", "figures", make("strong", "", text("estimate")), ` (${text("lower")} to ${text("upper")})`);
    return make("li", place < room ? "" : "spare", make("span", "", nameOf(area), sign), figures);
  }

  function name() {
    frame.sides.forEach(({ count: total, named }, k) => {
      sides[k].hidden = !total;
      sides[k].querySelector(".count").textContent = count(total);
      sides[k].querySelector("ol").replaceChildren(...named.map(item));
      sides[k].querySelector(".all").hidden = total <= room;
      sides[k].querySelector(".rest").hidden = total === named.length;
    });
    const named = frame.sides.flatMap((side) => side.named);
    byId("reading").hidden = !named.length;
    byId("note-unreliable").hidden = !named.some((area) => frame.marks[area] === UNRELIABLE);
    byId("note-unsampled").hidden = !named.some((area) => frame.marks[area] === UNSAMPLED);
  }

  function show(position) {
    frame = readFrame(data, subject, position);
    byId("overall").textContent = frame.overall;
    byId("verdict").textContent = frame.verdict;
    byId("promise").textContent = subject.promise;
    byId("interval").textContent = subject.interval;
    byId("years").hidden = subject.frames.length < 2;
    byId("year").textContent = frame.time;
    slider.setAttribute("aria-valuetext", frame.time ?? "");
    name();
    map?.show(frame);
    table.show(frame);
  }

  slider.addEventListener("input", () => show(Number(slider.value)));
  byId("tip-row")?.addEventListener("click", table.scrollToChosen);
  document.addEventListener("keydown", (event) => event.key === "Escape" && choose(null, false));
  sides[0].querySelector(".all").addEventListener("click", () => table.showOnly("Higher", -1));
  sides[1].querySelector(".all").addEventListener("click", () => table.showOnly("Lower", 1));

  return {
    open(k) {
      subject = data.subjects[k];
      slider.max = subject.frames.length - 1;
      slider.value = subject.start;
      show(subject.start);
    },
    // Names as many areas as leave the whole answer on the first screen.
    fit() {
      while (room > FEWEST_NAMED && byId("answer").getBoundingClientRect().bottom + scrollY > innerHeight) {
        room -= 1;
        name();
      }
    },
  };
}

function makeIndex(data, explorer) {
  const rows = [...byId("index").tBodies[0].rows];
  const words = rows.map((row) => fold(row.textContent));
  const lines = (id, texts) => {
    byId(id).hidden = !texts.length;
    byId(id).querySelector("ul").replaceChildren(...texts.map((text) => make("li", "", text)));
  };

  function open(position) {
    const subset = data.subsets[position];
    rows.forEach((row, k) => row.classList.toggle("chosen", k === position));
    byId("subset-name").textContent = subset.name;
    byId("summary").textContent = subset.summary;
    lines("failed", subset.failed);
    lines("warnings", subset.warnings);
    explorer.open(subset.subject);
  }

  function follow() {
    const position = Number(location.hash.match(/^#subset-(\d+)$/)?.[1]) - 1;
    if (!data.subsets[position]) return;
    open(position);
    byId("subset").scrollIntoView();
  }

  byId("find").addEventListener("input", (event) => {
    const wanted = fold(event.target.value).split(/\s+/);
    rows.forEach((row, k) => {
      row.hidden = !wanted.every((word) => words[k].includes(word));
    });
  });
  if (!explorer) return;
  window.addEventListener("hashchange", follow);
  // A link to the subset that is already open changes no address.
  byId("index").addEventListener("click", (event) => event.target.hash === location.hash && follow());
  open(data.subsets.findIndex(Boolean));
  follow();
}

document.addEventListener("DOMContentLoaded", () => {
  const data = JSON.parse(byId("data").textContent);
  const explorer = data.subjects ? makeExplorer(data) : null;
  if (data.subsets) {
    makeIndex(data, explorer);
  } else {
    explorer.open(0);
    explorer.fit();
  }
  let closed = [];
  window.addEventListener("beforeprint", () => {
    closed = [...document.querySelectorAll("details.alert:not([open])")];
    closed.forEach((each) => each.toggleAttribute("open", true));
  });
  window.addEventListener("afterprint", () => closed.forEach((each) => each.removeAttribute("open")));
});
