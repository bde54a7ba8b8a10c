// Lays out a Page of model.py: the one in the document, or else the server's latest.

const POLL_MS = 1000;
const LONG_TABLE_ROWS = 12; // Beside more, a plot would be stretched.
const WIDE_TABLE_COLUMNS = 6;
const MAX_LEGEND_ENTRIES = 24;

const main = document.querySelector("main");
const view = { page: null, zoom: null, hidden: new Set(), pressed: false, width: 0 };

function change(changes) {
  Object.assign(view, changes);
  render();
}

function drawHeading(page) {
  document.title = `${page.title} \u00b7 orbnav`;
  const header = add(main, "header");
  add(header, "span", { class: "brand" }, "orbnav");
  add(header, "h1", {}, page.title);
  add(header, "p", {}, page.subtitle ?? "");
  if (page.progress != null) add(header, "progress", { value: page.progress });
  const tiles = add(main, "div", { class: "tiles" });
  for (const { label, value, detail = "", tone = "plain" } of page.tiles ?? []) {
    const tile = add(tiles, "div", { class: `tile ${tone}` });
    add(tile, "h2", {}, label);
    add(tile, "strong", {}, value);
    add(tile, "p", {}, detail);
  }
  if (page.notices?.length) {
    const list = add(main, "ul", { class: "notices" });
    for (const notice of page.notices) add(list, "li", {}, notice);
  }
}

function drawTable(card, { title, columns, rows, text_columns: textColumns = 1 }) {
  const table = add(add(card, "div", { class: "scroll", "data-title": title }), "table", { class: columns.length ? "" : "facts" });
  const kind = (at) => (at < textColumns ? "text" : "number");
  const heading = add(table, "tr");
  columns.forEach((column, at) => {
    const [name, unit = ""] = column.split(", ");
    add(add(heading, "th", { class: kind(at) }, name), "small", {}, unit);
  });
  for (const cells of rows) {
    const row = add(table, "tr");
    cells.forEach((each, at) => {
      const { text, tone = "plain", level } = typeof each === "string" ? { text: each } : each;
      const cell = add(row, "td", { class: `${kind(at)} ${tone}` }, text);
      if (level != null) add(cell, "progress", { value: level });
    });
  }
}

/** Returns the series that the reader has not switched off. */
function drawLegend(parent, plot) {
  const key = (series) => `${plot.title}/${series.name}`;
  const named = plot.series.filter((each) => each.name && each.style !== "marker");
  const entries = new Map(named.map((each) => [key(each), each]));
  if (entries.size <= MAX_LEGEND_ENTRIES) {
    for (const [name, series] of entries) {
      const button = add(parent, "button", { "aria-pressed": !view.hidden.has(name) });
      add(button, "i", { class: `${colourOf(series)} ${series.style ?? "line"}` });
      add(button, "span", {}, series.name);
      button.onclick = () => {
        if (!view.hidden.delete(name)) view.hidden.add(name);
        render();
      };
    }
  }
  return plot.series.filter((each) => !view.hidden.has(key(each)));
}

function shapeOf({ rows = [], columns = [], axes }) {
  if (rows.length > LONG_TABLE_ROWS || rows[0]?.length === 1) return "alone";
  if (columns.length >= WIDE_TABLE_COLUMNS) return "wide";
  return ["sky", "equal"].includes(axes) ? "square" : "";
}

/** Returns what draws a plot, which has to wait until the layout has given it a size. */
function drawPanel(parent, panel, timeRange) {
  const card = add(parent, "article", { class: `card ${shapeOf(panel)}` });
  const heading = add(card, "div", { class: "heading" });
  add(heading, "h3", {}, panel.title);
  let finish = () => {};
  if (!(panel.rows?.length || panel.series?.length || panel.image)) {
    add(card, "p", { class: "empty" }, panel.empty);
  } else if (panel.type === "table") {
    drawTable(card, panel);
  } else {
    const [shown, box] = [drawLegend(add(heading, "div", { class: "legend" }), panel), add(card, "div", { class: "box" })];
    finish = () => drawPlot(box, panel, shown, timeRange, (zoom) => change({ zoom }));
  }
  if (panel.note) add(card, "p", { class: "note" }, panel.note);
  return finish;
}

function render() {
  const { page } = view;
  const { sections = [] } = page;
  const timed = sections.flatMap((each) => each.panels).filter((each) => each.axes === "time");
  const times = timed.flatMap((plot) => plot.series.flatMap((each) => each.x)).filter((each) => each !== null);
  const timeRange = view.zoom ?? padded(extent(times), 0.005);
  const scrollers = () => [...main.querySelectorAll(".scroll")];
  const scrolled = new Map(scrollers().map((each) => [each.dataset.title, each.scrollLeft]));

  main.replaceChildren();
  drawHeading(page);
  const plots = sections.flatMap(({ title, panels }) => {
    const section = add(main, "section");
    if (title) add(section, "h2", {}, title);
    const cards = add(section, "div", { class: "cards" });
    return panels.map((panel) => drawPanel(cards, panel, timeRange));
  });
  add(main, "footer", {}, page.footer ?? "");
  if (view.zoom) add(main, "button", { class: "reset" }, "Show all times").onclick = () => change({ zoom: null });
  plots.forEach((finish) => finish());
  scrollers().forEach((each) => (each.scrollLeft = scrolled.get(each.dataset.title) ?? 0));
  view.width = main.clientWidth;
}

async function follow() {
  const alert = document.getElementById("alert");
  for (let heardAt = null; ; await new Promise((wake) => setTimeout(wake, POLL_MS))) {
    if (view.page && (document.hidden || view.pressed || String(getSelection()))) continue;
    const page = await fetch("page.json", { signal: AbortSignal.timeout(5 * POLL_MS) })
      .then((response) => response.json())
      .catch(() => null);
    if (page) heardAt = new Date();
    const since = heardAt ? ` since ${heardAt.toLocaleTimeString()}` : "";
    alert.textContent = page ? "" : `No answer from orbnav${since}: the run has ended, or the link is down.`;
    alert.hidden = Boolean(page);
    main.classList.toggle("stale", !page);
    if (page && !view.pressed) change({ page });
  }
}

addEventListener("pointerdown", (event) => (view.pressed = event.button === 0));
for (const name of ["pointerup", "pointercancel", "blur"]) addEventListener(name, () => (view.pressed = false));
addEventListener("resize", () => view.page && view.width !== main.clientWidth && render());

const embedded = JSON.parse(document.getElementById("page").textContent);
if (embedded) change({ page: embedded });
else follow();
