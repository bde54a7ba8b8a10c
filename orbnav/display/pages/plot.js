// Draws a Plot of model.py as SVG, at the size of its box. Strings only ever become text nodes.

const PALETTE_SIZE = 10;
const TIME_STEPS_S = [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];
const HEAT = [[8, 10, 32], [48, 28, 110], [140, 41, 129], [222, 73, 104], [254, 159, 109], [252, 253, 191]];

function add(parent, tag, attributes = {}, text = "") {
  const drawn = tag === "svg" || parent instanceof SVGElement;
  const node = document.createElementNS(`http://www.w3.org/${drawn ? "2000/svg" : "1999/xhtml"}`, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const isoTime = (seconds) => new Date(clamp(seconds, 0, 2.5e11) * 1000).toISOString();
const numeral = (value, digits = 9) =>
  (value + 0).toLocaleString("en-US", { maximumSignificantDigits: digits }).replace("-", "\u2212");

function colourOf({ colour = 0 }) {
  return typeof colour === "number" ? `c${colour % PALETTE_SIZE}` : colour;
}

// Ranges and ticks

function extent(values) {
  if (!values.length) return [0, 1];
  return values.reduce(([low, high], each) => [Math.min(low, each), Math.max(high, each)], [Infinity, -Infinity]);
}

function padded([low, high], share) {
  const margin = (high - low) * share || 0.5;
  return [low - margin, high + margin];
}

/** From or about zero, and not stretched by a few values far beyond the rest. */
function robustExtent(values) {
  const sizes = Float64Array.from(values, Math.abs).sort();
  const [usual, largest] = [sizes[Math.floor(0.9 * sizes.length)] ?? 0, sizes.at(-1) ?? 1];
  const limit = usual > 0 && largest > 10 * usual ? 4 * usual : largest;
  return [values.some((each) => each < 0) ? -limit : 0, limit];
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((each) => each * power >= least * 0.999);
}

function multiples([low, high], step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: clamp(Math.floor(high / step) - first + 1, 0, 50) || 0 }, (_, at) => (first + at) * step);
}

function linearTicks(range, most) {
  return multiples(range, roundStep((range[1] - range[0]) / most)).map((at) => [at, numeral(at)]);
}

function logTicks(range, most) {
  const decades = range[1] - range[0];
  if (decades < 1) return linearTicks(range.map((each) => 10 ** each), most).map(([at, text]) => [Math.log10(at), text]);
  return multiples([range[0] - 1, range[1]], Math.ceil(decades / most))
    .flatMap((power) => (decades < 2.5 ? [1, 2, 5] : [1]).map((each) => each * 10 ** power))
    .map((value) => [Math.log10(value), numeral(value)])
    .filter(([at]) => at >= range[0] && at <= range[1]);
}

function timeTicks(range, most) {
  const least = (range[1] - range[0]) / most;
  const step = TIME_STEPS_S.find((each) => each >= least) ?? 86400 * roundStep(least / 86400);
  const digits = (at) => (step < 1 ? [14, 21] : step < 60 ? [11, 19] : at % 86400 ? [11, 16] : [5, 10]);
  return multiples(range, step).map((at) => [at, isoTime(at + 0.001).slice(...digits(at))]);
}

// Axes. Each draws itself, and gives its frame and where on the screen a point goes.

function skyAxes(svg, width, height) {
  const [x, y, radius] = [width / 2, height / 2, Math.min(width, height) / 2 - 20];
  const place = (azimuth, elevation) => {
    const [out, angle] = [radius * (1 - elevation / 90), (azimuth * Math.PI) / 180];
    return [x + out * Math.sin(angle), y - out * Math.cos(angle)];
  };
  for (const elevation of [0, 30, 60]) {
    add(svg, "circle", { cx: x, cy: y, r: radius * (1 - elevation / 90), class: elevation ? "grid" : "horizon" });
    if (elevation) add(svg, "text", { x: x + 4, y: place(0, elevation)[1] - 4 }, `${elevation}\u00b0`);
  }
  for (let azimuth = 0; azimuth < 360; azimuth += 30) {
    add(svg, "path", { d: `M${x},${y}L${place(azimuth, 0)}`, class: "grid" });
    const [atX, atY] = place(azimuth, (-11 * 90) / radius);
    if (azimuth % 90 === 0) add(svg, "text", { x: atX, y: atY + 4, class: "middle strong" }, "NESW"[azimuth / 90]);
  }
  const describe = (azimuth, elevation) => `azimuth ${Math.round(azimuth)}\u00b0, elevation ${Math.round(elevation)}\u00b0`;
  return { left: 0, top: 0, right: width, bottom: height, place, describe };
}

function boxAxes(svg, width, height, plot, shown, timeRange) {
  const [left, top, right, bottom] = [54, 22, width - 8, height - (plot.x_label ? 38 : 22)];
  const [timed, log] = [plot.axes === "time", plot.y_scale === "log"];
  const scaled = log ? (value) => Math.log10(Math.max(value, 1e-3)) : (value) => value;
  const ranging = shown.filter((each) => each.sets_range !== false);
  const xs = ranging.flatMap((each) => each.x).filter((each) => each !== null);
  let xRange = timed ? timeRange : (plot.x_range ?? padded(extent(xs), 0.08));
  const ys = ranging
    .flatMap((each) => each.y.filter((y, at) => y !== null && each.x[at] >= xRange[0] && each.x[at] <= xRange[1]))
    .map(scaled);
  let yRange = plot.y_range ?? padded(plot.y_scale === "robust" ? robustExtent(ys) : extent(ys), 0.08);
  const clipped = plot.y_scale === "robust" && ys.some((each) => Math.abs(each) > yRange[1]);
  if (plot.axes === "equal") {
    const perPixel = Math.max((xRange[1] - xRange[0]) / (right - left), (yRange[1] - yRange[0]) / (bottom - top));
    const around = ([low, high], pixels) => [-1, 1].map((side) => (low + high + side * perPixel * pixels) / 2);
    [xRange, yRange] = [around(xRange, right - left), around(yRange, bottom - top)];
  }
  const across = (x) => left + ((x - xRange[0]) / (xRange[1] - xRange[0])) * (right - left);
  const up = (y) => bottom - ((y - yRange[0]) / (yRange[1] - yRange[0])) * (bottom - top);

  for (const [at, text] of (timed ? timeTicks : linearTicks)(xRange, (right - left) / (timed ? 68 : 52))) {
    add(svg, "path", { d: `M${across(at)},${top}V${bottom}`, class: "grid" });
    add(svg, "text", { x: Math.min(across(at), width - 3.4 * text.length), y: bottom + 16, class: "middle" }, text);
  }
  for (const [at, text] of (log ? logTicks : linearTicks)(yRange, (bottom - top) / (plot.axes === "equal" ? 52 : 26))) {
    add(svg, "path", { d: `M${left},${up(at)}H${right}`, class: at === 0 && !log ? "grid zero" : "grid" });
    add(svg, "text", { x: left - 6, y: up(at) + 4, class: "end" }, text);
  }
  add(svg, "text", { x: 0, y: 11, class: "strong" }, plot.y_label ?? "");
  add(svg, "text", { x: (left + right) / 2, y: height - 4, class: "middle strong" }, plot.x_label ?? "");
  if (timed) add(svg, "text", { x: right, y: 11, class: "end" }, clipped ? "extremes are off the scale \u00b7 UTC" : "UTC");
  return {
    left, top, right, bottom,
    place: (x, y) => [across(x), up(scaled(y))],
    xAt: (pixel) => xRange[0] + ((pixel - left) / (right - left)) * (xRange[1] - xRange[0]),
    describe: (x, y) =>
      timed ? `${numeral(y, 6)} ${plot.y_label ?? ""} at ${isoTime(x).slice(11, 21)}` : `${numeral(x, 7)}, ${numeral(y, 7)}`,
  };
}

// Marks

/** The unbroken segments of a series, as points on the screen. */
function segments(series, place) {
  const all = [[]];
  series.x.forEach((x, at) => {
    if (x === null || series.y[at] === null) all.push([]);
    else all.at(-1).push(place(x, series.y[at]).map((each) => +clamp(each, -1e5, 1e5).toFixed(1)));
  });
  return all.filter((each) => each.length);
}

function drawSeries(layer, series, axes, labelPlaces) {
  const { style = "line" } = series;
  const parts = segments(series, axes.place);
  const pinned = () => parts.flat().map(([x, y]) => [x, clamp(y, axes.top + 3, axes.bottom - 3)]);
  const mirrored = () => segments(series, (x, y) => axes.place(x, -y));
  const arm = axes.xAt && series.x.length === 1 ? 6 : 3;
  const outline = {
    dots: () => pinned().map((point) => `M${point}h0`),
    marker: () => parts.flat().map((point) => `M${point}h0`),
    crosses: () => pinned().map(([x, y]) => `M${x - arm},${y - arm}l${2 * arm},${2 * arm}m0,${-2 * arm}l${-2 * arm},${2 * arm}`),
    band: () => mirrored().map((lower, at) => `M${[...parts[at], ...lower.reverse()].join("L")}Z`),
  }[style] ?? (() => parts.map((points) => `M${points.join("L")}h0`));
  const group = add(layer, "g", { class: colourOf(series) });
  add(group, "path", { d: outline().join(""), class: `mark ${style}` });
  if (style === "marker" && series.name && parts.length) drawLabel(group, series.name, parts[0][0], axes, labelPlaces);
}

/** Above its point or else below, and left out rather than written over another. */
function drawLabel(group, text, [pointX, pointY], axes, taken) {
  const half = 3.6 * text.length;
  const x = clamp(pointX, axes.left + half, axes.right - half);
  const isFree = (y) => y > axes.top + 8 && taken.every((each) => Math.abs(each.x - x) > each.half + half || Math.abs(each.y - y) > 11);
  const y = [pointY - 9, pointY + 17].find(isFree);
  if (y === undefined) return;
  taken.push({ x, y, half });
  add(group, "text", { x, y, class: "label middle" }, text);
}

function drawImage(layer, { width, levels }, axes) {
  const bytes = Uint8Array.from(atob(levels), (each) => each.charCodeAt(0));
  const canvas = Object.assign(document.createElement("canvas"), { width, height: bytes.length / width });
  const pixels = new ImageData(canvas.width, canvas.height);
  const colours = Array.from({ length: 256 }, (_, level) => {
    const at = (level / 256) * (HEAT.length - 1);
    const [from, to] = HEAT.slice(Math.floor(at));
    return [...from.map((value, channel) => value + (to[channel] - value) * (at % 1)), 255];
  });
  bytes.forEach((level, at) => pixels.data.set(colours[level], 4 * at));
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  const frame = { x: axes.left, y: axes.top, width: axes.right - axes.left, height: axes.bottom - axes.top };
  add(layer, "image", { ...frame, href: canvas.toDataURL(), preserveAspectRatio: "none" });
}

// Pointing

function showNearestPoint(box, svg, shown, axes) {
  const [ring, tip] = [add(svg, "circle", { r: 0, class: "ring" }), add(box, "div", { class: "tip", hidden: "" })];
  const show = (nearest) => {
    tip.hidden = !nearest;
    ring.setAttribute("r", nearest ? 4 : 0);
    if (!nearest) return;
    const [x, y] = nearest.point;
    ring.setAttribute("transform", `translate(${x},${y})`);
    const { series, at } = nearest;
    tip.textContent = [series.name, axes.describe(series.x[at], series.y[at])].filter(Boolean).join(": ");
    tip.style.left = `${clamp(x - tip.offsetWidth / 2, 0, box.clientWidth - tip.offsetWidth)}px`;
    tip.style.top = `${y - 34}px`;
  };
  svg.onpointerleave = () => show(null);
  svg.onpointermove = (event) => {
    const corner = box.getBoundingClientRect();
    let [nearest, reach] = [null, 40];
    for (const series of shown) {
      series.x.forEach((x, at) => {
        if (x === null || series.y[at] === null) return;
        const point = axes.place(x, series.y[at]);
        const away = Math.hypot(corner.x + point[0] - event.clientX, corner.y + point[1] - event.clientY);
        if (away < reach) [nearest, reach] = [{ series, at, point }, away];
      });
    }
    show(nearest);
  };
}

function zoomOnDrag(box, svg, axes, zoom) {
  const pixel = (event) => clamp(event.clientX - box.getBoundingClientRect().x, axes.left, axes.right);
  svg.ondblclick = () => zoom(null);
  svg.onpointerdown = (down) => {
    const shade = add(svg, "rect", { y: axes.top, height: axes.bottom - axes.top, class: "selection" });
    const span = (event) => [pixel(down), pixel(event)].sort((a, b) => a - b);
    const widen = (event) => {
      shade.setAttribute("x", span(event)[0]);
      shade.setAttribute("width", span(event)[1] - span(event)[0]);
    };
    svg.setPointerCapture(down.pointerId);
    svg.addEventListener("pointermove", widen);
    svg.onpointerup = svg.onpointercancel = (event) => {
      svg.removeEventListener("pointermove", widen);
      shade.remove();
      if (event.type === "pointerup" && span(event)[1] - span(event)[0] > 8) zoom(span(event).map(axes.xAt));
    };
  };
}

function drawPlot(box, plot, shown, timeRange, zoom) {
  const { clientWidth: width, clientHeight: height } = box;
  const svg = add(box, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": plot.title });
  const axes = plot.axes === "sky" ? skyAxes(svg, width, height) : boxAxes(svg, width, height, plot, shown, timeRange);
  const frame = { x: axes.left, y: axes.top, width: axes.right - axes.left, height: axes.bottom - axes.top };
  const layer = add(svg, "svg", { ...frame, viewBox: Object.values(frame).join(" ") }); // It clips.
  if (plot.image) drawImage(layer, plot.image, axes);
  const labelPlaces = [];
  for (const series of shown) drawSeries(layer, series, axes, labelPlaces);
  showNearestPoint(box, svg, shown, axes);
  if (plot.axes === "time") zoomOnDrag(box, svg, axes, zoom);
}

