// Ties the answer, the map, the chosen area, the tables and an atlas's index together.

function makeExplorer(data) {
  const [FEWEST_NAMED, MOST_NAMED] = [5, 12];
  const sides = ["higher", "lower"].map(byId);
  const [slider, chooser, finder] = ["time", "subject", "finder"].map(byId);
  const map = makeMap(data, choose);
  const table = makeTable(data, nameOf);
  const profile = makeProfile(data);
  const folded = data.names.map(fold);
  let frame;
  let chosen = data.names.length === 1 ? 0 : null;
  let room = MOST_NAMED;
  let lastTime = null;

  // An atlas's subjects have nothing to do with each other.
  const kin = () => (data.subsets ? [frame.subject] : data.subjects);

  function choose(area) {
    chosen = area;
    finder.value = area === null ? "" : data.names[area];
    byId("found").textContent = "";
    table.choose(area);
    profile.show(frame, kin(), area);
    map?.pin(area);
  }

  function goTo(area) {
    choose(area);
    (byId("map-box") ?? byId("profile")).scrollIntoView({ block: "nearest" });
    byId("profile-name").scrollIntoView({ block: "nearest" });
    byId("profile-name").focus({ preventScroll: true });
  }

  function find() {
    const wanted = fold(finder.value.trim());
    if (!wanted) return choose(null);
    const exact = Math.max(folded.indexOf(wanted), data.ids?.map(fold).indexOf(wanted) ?? -1);
    const hits = exact >= 0 ? [exact] : [...folded.keys()].filter((area) => folded[area].includes(wanted));
    if (hits.length === 1) return goTo(hits[0]);
    const some = hits.slice(0, 4).map((area) => data.names[area]).join("; ") + (hits.length > 4 ? "; …" : "");
    byId("found").textContent = hits.length ? `${count(hits.length)} areas match: ${some}` : "No area has that name.";
  }

  function nameOf(area) {
    const button = make("button", "name", data.names[area]);
    button.addEventListener("click", () => goTo(area));
    button.addEventListener("mouseenter", () => map?.point(area));
    button.addEventListener("mouseleave", () => map?.point(null));
    return button;
  }

  function item(area, place) {
    const figures = make("span", "figures", make("strong", "", frame.text("estimate", area)), ` (${frame.span(area)})`);
    return make("li", place < room ? "" : "spare", make("span", "", nameOf(area), signs(frame.mark(area))), figures);
  }

  function name() {
    frame.sides.forEach(({ count: total, named }, k) => {
      sides[k].hidden = !total;
      sides[k].querySelector(".heading").textContent = frame.subject.sides[k];
      sides[k].querySelector(".count").textContent = count(total);
      sides[k].querySelector("ol").replaceChildren(...named.map(item));
      sides[k].querySelector(".all").hidden = total <= room;
      sides[k].querySelector(".rest").hidden = total === named.length;
    });
    const some = (bit, most) => frame.sides.some((side) => side.named.slice(0, most).some((area) => frame.mark(area) & bit));
    byId("reading").hidden = !frame.sides.some((side) => side.count);
    for (const [id, bit] of [["note-unreliable", UNRELIABLE], ["note-unsampled", UNSAMPLED]]) {
      byId(id).hidden = !some(bit);
      byId(id).classList.toggle("spare", !some(bit, room));
    }
  }

  function tabulateRegions() {
    if (!byId("regions")) return;
    byId("regions").hidden = !frame.regions;
    if (!frame.regions) return;
    byId("regions-signs").textContent = frame.regionSigns;
    byId("regions-caption").textContent = frame.caption;
    byId("regions-table").tBodies[0].replaceChildren(...frame.regionOrder.map((k) => tableRow(data.regions[k], frame.regions[k])));
    frame.subject.sides.forEach((side, k) => {
      byId(`regions-side-${k}`).textContent = `Areas: ${side.toLowerCase()}`;
    });
  }

  function show(subject, position) {
    frame = readFrame(data, subject, position);
    lastTime = frame.time ?? lastTime;
    for (const id of ["overall", "verdict"]) byId(id).textContent = frame[id];
    for (const id of ["subtitle", "promise", "interval", "definition"]) byId(id).textContent = subject[id];
    byId("years").hidden = subject.frames.length < 2;
    byId("year").textContent = frame.time;
    slider.setAttribute("aria-valuetext", frame.time ?? "");
    name();
    tabulateRegions();
    table.show(frame);
    profile.show(frame, kin(), chosen);
    map?.show(frame);
  }

  function open(k) {
    const subject = data.subjects[k];
    const same = data.subsets ? -1 : subject.frames.findIndex((each) => each.time === lastTime);
    if (chooser) chooser.value = k;
    slider.max = subject.frames.length - 1;
    slider.value = same < 0 ? subject.start : same;
    show(subject, Number(slider.value));
  }

  slider.addEventListener("input", () => show(frame.subject, Number(slider.value)));
  chooser?.addEventListener("change", () => open(Number(chooser.value)));
  finder.addEventListener("focus", () => {
    byId("names").append(...data.names.map((value) => Object.assign(make("option"), { value })));
  }, { once: true });
  finder.addEventListener("change", find);
  byId("profile-row").addEventListener("click", table.goToChosen);
  byId("profile-close").addEventListener("click", () => {
    choose(null);
    finder.focus({ preventScroll: true });
  });
  document.addEventListener("keydown", (event) => {
    if (event.key !== "Escape" || chosen === null) return;
    if (byId("profile").contains(document.activeElement)) finder.focus({ preventScroll: true });
    choose(null);
  });
  sides.forEach((side, k) => side.querySelector(".all").addEventListener("click", () => table.showOnly(k)));
  for (const button of document.querySelectorAll("[data-subject]")) {
    button.addEventListener("click", () => {
      open(Number(button.dataset.subject));
      byId("answer").scrollIntoView();
      chooser.focus({ preventScroll: true });
    });
  }

  return {
    open,
    // Names as many areas as leave the whole answer on the first screen.
    fit() {
      while (room > FEWEST_NAMED && byId("standing").getBoundingClientRect().bottom + scrollY > innerHeight) {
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
    for (const id of ["failed", "notes", "warnings", "advice"]) lines(id, subset[id]);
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
    closed = [...document.querySelectorAll("#profile details:not([open]), #standard:not([open])")];
    closed.forEach((each) => each.toggleAttribute("open", true));
  });
  window.addEventListener("afterprint", () => closed.forEach((each) => each.removeAttribute("open")));
});
