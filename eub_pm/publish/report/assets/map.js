// Colours the map, zooms it, and shows the figures of the area under the pointer.

const [WHITE, GREY, INK] = ["#ffffff", "#b9bec4", "#222222"];

function shade(layer, code) {
  return code < FIRST_CLASS ? { fill: [WHITE, GREY][code], ink: INK } : layer.classes[code - FIRST_CLASS];
}

// A dot for each unreliable figure and a ring for each with no sample, in a path for each ink.
function drawMarks(data, markOf, inkOf) {
  const paths = new Map();
  data.spots.forEach((spot, area) => {
    const mark = markOf(area);
    if (!spot) return;
    const [x, y, size] = spot;
    for (const [bit, kind, r] of [[UNRELIABLE, "dot", size], [UNSAMPLED, "ring", 2 * size]]) {
      if (!(mark & bit)) continue;
      const key = `${kind} ${inkOf(area)}`;
      paths.set(key, `${paths.get(key) ?? ""}M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`);
    }
  });
  return [...paths].map(([key, d]) => {
    const [kind, ink] = key.split(" ");
    return draw("path", { d, class: kind, ...(kind === "dot" ? { fill: ink } : { fill: "none", stroke: ink }) });
  });
}

function makeMap(data, onChoose) {
  const svg = byId("map");
  if (!svg) return null;
  const MOST_OUTLINED = 40;
  const MOST_ZOOM = 32;
  const [box, tip, legend, marking] = ["map-box", "tip", "keys", "marking"].map(byId);
  const paths = [];
  [...byId("shapes").children].forEach((path, k) => {
    paths[data.order[k]] = path;
  });
  const areaOf = new Map(paths.map((path, area) => [path, area]));
  const buttons = [...byId("layers").children];
  const { width, height } = svg.viewBox.baseVal;
  const view = { x: width / 2, y: height / 2, zoom: 1 };
  let frame;
  let shown = 0;
  let pinned = null;
  let drag = null;

  const outline = (id, areas) => byId(id).setAttribute("d", areas.map((a) => paths[a].getAttribute("d")).join(""));
  const drawn = (test) => paths.some((path, area) => path.getAttribute("d") && test(area));

  function key({ fill, text }) {
    const swatch = byId("swatch").content.firstElementChild.cloneNode(true);
    swatch.firstElementChild.setAttribute("fill", fill);
    return make("li", "", swatch, text);
  }

  function paint() {
    if (!frame.subject.layers[shown]) shown = 0;
    const layer = frame.subject.layers[shown];
    const shadeOf = (area) => shade(layer, frame.colour(shown, area));
    paths.forEach((path, area) => path.setAttribute("fill", shadeOf(area).fill));
    const markOf = marking.checked ? frame.mark : () => 0;
    byId("marks").replaceChildren(...drawMarks(data, markOf, (area) => shadeOf(area).ink));
    byId("map-title").textContent = layer.title + (frame.time ? `, ${frame.time}` : "");
    legend.replaceChildren(...layer.classes.map(key));
    buttons.forEach((button, k) => {
      button.hidden = !frame.subject.layers[k];
      button.textContent = frame.subject.layers[k]?.button ?? "";
      button.setAttribute("aria-pressed", k === shown);
    });
    const named = frame.sides.flatMap((side) => side.named);
    // Two kinds of outline could not be told apart.
    const few = !byId("borders").getAttribute("d") && named.length <= MOST_OUTLINED
      && frame.sides.every((side) => side.count === side.named.length);
    outline("named", few ? named : []);
    byId("key-named").hidden = !(few && named.length);
    byId("key-unreliable").hidden = !drawn((area) => frame.mark(area) & UNRELIABLE);
    byId("key-unsampled").hidden = !drawn((area) => frame.mark(area) & UNSAMPLED);
    byId("key-marking").hidden = byId("key-unreliable").hidden && byId("key-unsampled").hidden;
    byId("key-empty").hidden = !drawn((area) => frame.colour(shown, area) === NO_VALUE);
    byId("key-absent").hidden = !byId("others").getAttribute("d") && !drawn((area) => !frame.has(area));
  }

  function point(area) {
    const wanted = area ?? pinned;
    const visible = wanted !== null && Boolean(paths[wanted].getAttribute("d"));
    outline("pointed", visible ? [wanted] : []);
    tip.hidden = !visible;
    if (!visible) return;
    const name = data.names[wanted] + (frame.time ? `, ${frame.time}` : "");
    const lines = describe(frame, wanted).slice(0, wanted === pinned ? 1 : undefined);
    tip.replaceChildren(make("strong", "", name), ...lines.map((line) => make("div", "", line)));
    const [outer, own] = [box, paths[wanted]].map((each) => each.getBoundingClientRect());
    const left = own.left + own.width / 2 - outer.left - tip.offsetWidth / 2;
    const below = Math.min(Math.max(own.bottom, outer.top), outer.bottom) + 8;
    const fits = below + tip.offsetHeight <= Math.min(innerHeight, outer.bottom);
    const top = fits ? below : Math.min(Math.max(own.top, outer.top), outer.bottom) - 8 - tip.offsetHeight;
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
    point(null);
  }

  const centre = (area) => (data.spots[area] ? { x: data.spots[area][0], y: data.spots[area][1] } : {});

  function zoomBy(factor) {
    look({ zoom: Math.min(Math.max(view.zoom * factor, 1), MOST_ZOOM), ...(pinned === null ? {} : centre(pinned)) });
  }

  buttons.forEach((button, k) => button.addEventListener("click", () => {
    shown = k;
    paint();
  }));
  marking.addEventListener("change", paint);
  byId("zoom-in").addEventListener("click", () => zoomBy(2));
  byId("zoom-out").addEventListener("click", () => zoomBy(0.5));
  byId("zoom").addEventListener("keydown", (event) => {
    const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (!step || view.zoom === 1) return;
    event.preventDefault();
    look({ x: view.x + (step[0] * width) / view.zoom / 4, y: view.y + (step[1] * height) / view.zoom / 4 });
  });
  byId("save-map").addEventListener("click", () => saveMap(data, frame, shown, width, height));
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
      if (next.subject.isChange !== frame?.subject.isChange) shown = 0;
      frame = next;
      paint();
      look();
    },
    pin(area) {
      pinned = area;
      const [x, y] = data.spots[area] ?? [view.x, view.y];
      const inView = Math.abs(x - view.x) < width / view.zoom / 2 && Math.abs(y - view.y) < height / view.zoom / 2;
      look(inView ? {} : centre(area));
    },
  };
}
