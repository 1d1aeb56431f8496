// Colours the map, zooms it, and shows the figures of the area under the pointer.

function makeMap(data, onChoose) {
  const svg = byId("map");
  if (!svg) return null;
  const MOST_OUTLINED = 40;
  const MOST_ZOOM = 32;
  const [box, tip, legend] = ["map-box", "tip", "keys"].map(byId);
  const paths = [...byId("shapes").children];
  const areaOf = new Map(paths.map((path, area) => [path, area]));
  const buttons = [...byId("layers").children];
  const { width, height } = svg.viewBox.baseVal;
  const view = { x: width / 2, y: height / 2, zoom: 1 };
  let frame;
  let layer = 0;
  let pinned = null;
  let drag = null;

  const outline = (id, areas) => byId(id).setAttribute("d", areas.map((a) => paths[a].getAttribute("d")).join(""));

  function key(colour, text) {
    const swatch = byId("swatch").content.firstElementChild.cloneNode(true);
    swatch.firstElementChild.setAttribute("fill", data.palette[colour]);
    return make("li", "", swatch, text);
  }

  function paint() {
    const colours = frame.colours[layer];
    paths.forEach((path, area) => {
      const [colour, mark] = [colours[area], frame.marks[area]];
      path.setAttribute("fill", mark ? `url(#p${mark}-${colour})` : data.palette[colour]);
    });
    const { title, keys } = frame.subject.layers[layer];
    byId("map-title").textContent = title + (frame.time ? `, ${frame.time}` : "");
    legend.replaceChildren(...keys.map(([colour, text]) => key(colour, text)));
    buttons.forEach((button, k) => button.setAttribute("aria-pressed", k === layer));
    const named = frame.sides.flatMap((side) => side.named);
    const few = frame.sides.every((side) => side.count === side.named.length) && named.length <= MOST_OUTLINED;
    outline("named", few ? named : []);
    const drawn = (test) => paths.some((path, area) => path.getAttribute("d") && test(area));
    byId("key-named").hidden = !(few && named.length);
    byId("key-unreliable").hidden = !drawn((area) => frame.marks[area] === UNRELIABLE);
    byId("key-unsampled").hidden = !drawn((area) => frame.marks[area] === UNSAMPLED);
    byId("key-empty").hidden = !drawn((area) => colours[area] === 1);
    byId("key-absent").hidden = !byId("others").getAttribute("d") && !drawn((area) => !frame.has(area));
  }

  function describe(area) {
    if (!frame.has(area)) return ["No estimate"];
    const text = (name) => frame.text(name, area);
    const unsampled = frame.marks[area] === UNSAMPLED;
    return [
      `${text("estimate")} ${frame.subject.units}`.trim(),
      `${frame.subject.interval}: ${text("lower")} to ${text("upper")}`,
      `Own data alone: ${text("direct") || (unsampled ? "no sample" : "count hidden")}`,
      text("prob_exceed") && `Chance of being high: ${text("prob_exceed")}`,
      [text("direction"), text("reliability").replace("Caution", "Use with caution")].filter(Boolean).join(" · "),
    ].filter(Boolean);
  }

  function point(area) {
    const shown = area ?? pinned;
    const visible = shown !== null && Boolean(paths[shown].getAttribute("d"));
    outline("pointed", visible ? [shown] : []);
    tip.hidden = !visible;
    if (!visible) return;
    const name = data.names[shown] + (frame.time ? `, ${frame.time}` : "");
    byId("tip-text").replaceChildren(make("strong", "", name), ...describe(shown).map((line) => make("div", "", line)));
    byId("tip-row").hidden = shown !== pinned || !frame.has(shown);
    const [outer, own] = [box, paths[shown]].map((each) => each.getBoundingClientRect());
    const left = own.left + own.width / 2 - outer.left - tip.offsetWidth / 2;
    const below = Math.min(Math.max(own.bottom, outer.top), outer.bottom) + 8;
    const top = below + tip.offsetHeight > innerHeight ? Math.max(own.top, outer.top) - 8 - tip.offsetHeight : below;
    tip.style.left = `${Math.max(0, Math.min(left, outer.width - tip.offsetWidth))}px`;
    tip.style.top = `${top - outer.top}px`;
  }

  function look(change = {}) {
    Object.assign(view, change);
    const [w, h] = [width / view.zoom, height / view.zoom];
    view.x = Math.min(Math.max(view.x, w / 2), width - w / 2);
    view.y = Math.min(Math.max(view.y, h / 2), height - h / 2);
    svg.setAttribute("viewBox", `${view.x - w / 2} ${view.y - h / 2} ${w} ${h}`);
    svg.classList.toggle("zoomed", view.zoom > 1);
    // Patterns keep their size on the screen.
    const scale = `scale(${1 / svg.getScreenCTM().a})`;
    for (const pattern of svg.querySelectorAll("pattern")) pattern.setAttribute("patternTransform", scale);
    point(null);
  }

  function centre(area) {
    const own = paths[area].getBBox();
    return own.width ? { x: own.x + own.width / 2, y: own.y + own.height / 2 } : {};
  }

  function zoomBy(factor) {
    look({ zoom: Math.min(Math.max(view.zoom * factor, 1), MOST_ZOOM), ...(pinned === null ? {} : centre(pinned)) });
  }

  buttons.forEach((button, k) => button.addEventListener("click", () => {
    layer = k;
    paint();
  }));
  byId("zoom-in").addEventListener("click", () => zoomBy(2));
  byId("zoom-out").addEventListener("click", () => zoomBy(0.5));
  svg.addEventListener("pointerdown", (event) => {
    drag = { left: event.clientX, top: event.clientY, x: view.x, y: view.y, moved: false };
  });
  svg.addEventListener("pointermove", (event) => {
    if (drag && event.buttons && view.zoom > 1) {
      const [dx, dy] = [event.clientX - drag.left, event.clientY - drag.top];
      const scale = svg.getScreenCTM().a;
      drag.moved ||= Math.hypot(dx, dy) > 4;
      if (drag.moved) look({ x: drag.x - dx / scale, y: drag.y - dy / scale });
    } else if (event.pointerType === "mouse") {
      point(areaOf.get(event.target) ?? null);
    }
  });
  svg.addEventListener("pointerleave", () => point(null));
  svg.addEventListener("click", (event) => {
    const area = areaOf.get(event.target) ?? null;
    if (!drag?.moved) onChoose(area === pinned ? null : area);
    drag = null;
  });
  window.addEventListener("resize", () => look());

  return {
    point,
    show(next) {
      frame = next;
      paint();
      look();
    },
    pin(area, bringIntoView) {
      pinned = area;
      if (bringIntoView) box.scrollIntoView({ block: "nearest" });
      look(bringIntoView ? centre(area) : {});
    },
  };
}
