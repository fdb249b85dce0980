// Keeps an open page current. The server draws everything: this only fetches it again and shows new notices.
"use strict";

const REFRESH_GAP_MS = 1500;
const MOST_TOASTS = 3;
const body = document.body;
let source = null;
let refreshing = false;
let wanted = false;

function showLink(text, tone) {
  const link = document.getElementById("link");
  link.hidden = false;
  link.textContent = text;
  link.className = `link ${tone}`;
}

function showLive() {
  document.querySelector("[data-late]") ? showLink("Inputs are late", "warn") : showLink("Live", "good");
}

const CHART_LAYOUT = {
  font: { family: getComputedStyle(body).fontFamily, size: 11, color: "#5a6877" },
  margin: { l: 8, r: 8, t: 22, b: 8 },
  legend: { orientation: "h", traceorder: "normal", x: 0, y: 0, yref: "container", yanchor: "bottom" },
  hovermode: "x unified",
  hoversubplots: "axis",
  hoverlabel: { bgcolor: "#fff", namelength: -1 },
  uirevision: "kept", // so that a zoom outlasts new figures
};
let plotly = null;

// Plotly is large, so only a page with a chart loads it.
async function drawCharts() {
  for (const plot of document.querySelectorAll(".plot")) {
    plotly ??= new Promise((onload) => {
      document.head.append(Object.assign(document.createElement("script"), { src: plot.dataset.script, onload }));
    });
    await plotly;
    if (plot.drawn === plot.dataset.figure) continue;
    const { data, layout } = JSON.parse((plot.drawn = plot.dataset.figure));
    const touch = matchMedia("(pointer: coarse)").matches; // where a drag scrolls the page
    const look = { ...structuredClone(CHART_LAYOUT), dragmode: touch ? false : "zoom", ...layout };
    await Plotly.react(plot, data, look, { displayModeBar: false, responsive: true, showTips: false });
    plot.removeAllListeners("plotly_click");
    plot.on("plotly_click", ({ points }) => {
      const links = plot.closest("[data-opens]")?.querySelectorAll("a") ?? [];
      [...links].find((link) => link.text === points[0].x)?.click(); // a bar opens as its row does
    });
  }
}

// What the user has zoomed, opened or scrolled stays so.
function carryOver(part, replacement) {
  const pairs = (selector) => {
    const fresh = replacement.querySelectorAll(selector);
    return [...part.querySelectorAll(selector)].map((old, index) => [old, fresh[index]]);
  };
  const scrolled = pairs(".scroll").map(([old, fresh]) => [old.scrollLeft, old.scrollTop, fresh]);
  for (const [old, fresh] of pairs("details")) if (fresh) fresh.open = old.open;
  for (const [old, fresh] of pairs(".plot")) {
    if (!fresh) {
      window.Plotly?.purge(old);
      continue;
    }
    old.dataset.figure = fresh.dataset.figure;
    old.ariaLabel = fresh.ariaLabel;
    fresh.replaceWith(old);
  }
  part.replaceWith(replacement);
  for (const [left, top, fresh] of scrolled) fresh?.scrollTo(left, top);
}

// Amounts, dates, times and ids.
const WHOLE = /([-+\u2212]?\$[\d,.]*\d(?:\/MWh)?|\d{4}-\d\d-\d\d|\d\d? [A-Z][a-z]{2} \d{4}|\d\d:\d\d (?:AEST|AWST|Sydney)|\b(?=[\w.-]{3,44}(?![\w.-]))(?=[\w.-]*[A-Z])\w+(?:[.-]\w+)+|\u2212[\d,.]*\d)/;

// A browser would break these at a sign or a hyphen, and a lone minus sign turns a credit into a debt.
function keepWhole(root) {
  const walker = document.createTreeWalker(root, NodeFilter.SHOW_TEXT);
  const texts = [];
  while (walker.nextNode()) texts.push(walker.currentNode);
  for (const text of texts) {
    if (text.parentElement.closest("option, textarea, code, pre, .plotted, .figure, .big, .whole") || !WHOLE.test(text.data)) continue;
    const pieces = text.data.split(WHOLE).map((piece, index) =>
      index % 2 ? Object.assign(document.createElement("span"), { className: "whole", textContent: piece }) : piece,
    );
    const line = document.createElement("bdi"); // one box, as the text was, in a flex or grid container
    line.append(...pieces);
    text.replaceWith(line);
  }
}

const asServed = new Map([...document.querySelectorAll("[data-live]")].map((part) => [part.id, part.outerHTML]));

async function swapLiveParts() {
  const response = await fetch(location.href, { headers: { "Gridclear-Live": "yes" } });
  if (response.redirected) return location.reload(); // the session is over
  if (!response.ok) return;
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  for (const part of document.querySelectorAll("[data-live]")) {
    const replacement = fresh.getElementById(part.id);
    if (!replacement || replacement.outerHTML === asServed.get(part.id)) continue;
    asServed.set(part.id, replacement.outerHTML);
    const stops = (root) => [...root.querySelectorAll("a, button, summary, [tabindex]")];
    const focused = part.contains(document.activeElement) ? document.activeElement : null;
    keepWhole(replacement);
    carryOver(part, replacement);
    // By what it is and not where it was, so that a keyboard user never lands on another row's button.
    const same = (stop) => stop.tagName === focused.tagName && stop.href === focused.href && stop.text === focused.text;
    if (focused) stops(replacement).find(same)?.focus({ preventScroll: true });
  }
  if (["Live", "Inputs are late"].includes(document.getElementById("link").textContent)) showLive();
  await drawCharts();
}

async function refresh() {
  wanted = true;
  if (refreshing || body.dataset.refresh !== "True" || !document.querySelector("main [data-live]")) return;
  refreshing = true;
  while (wanted) {
    wanted = false;
    await swapLiveParts().catch(() => showLink("Offline: figures are stale", "bad"));
    await new Promise((resolve) => setTimeout(resolve, REFRESH_GAP_MS));
  }
  refreshing = false;
}

function toast(notice) {
  const box = document.createElement("div");
  const text = box.appendChild(document.createElement("p"));
  const close = box.appendChild(document.createElement("button"));
  box.className = `toast ${notice.severity}`;
  text.textContent = notice.text;
  keepWhole(text);
  close.textContent = "Dismiss";
  close.addEventListener("click", () => box.remove());
  const toasts = document.getElementById("toasts");
  toasts.append(box);
  if (toasts.children.length > MOST_TOASTS) (toasts.querySelector(":scope > :not(.alert)") ?? toasts.firstChild).remove();
  if (notice.severity !== "alert") setTimeout(() => box.remove(), 10000);
}

// A browser allows six connections to a host, so a tab that is out of sight gives its own up, and catches up later.
function connect() {
  source?.close();
  if (document.hidden) return;
  const again = source !== null;
  source = new EventSource(`/api/v1/events?after=${body.dataset.after}`);
  let missed = again;
  source.addEventListener("status", (event) => {
    const stale = JSON.parse(event.data).stale;
    stale ? showLink("Positions are stale", "warn") : showLive();
    if (missed || stale) refresh();
    missed = true;
  });
  source.addEventListener("position", refresh);
  source.addEventListener("notice", (event) => {
    body.dataset.after = event.lastEventId;
    toast(JSON.parse(event.data));
    refresh();
  });
  source.addEventListener("error", () => {
    showLink("Offline: figures are stale", "bad");
    if (source.readyState === EventSource.CLOSED) setTimeout(() => (refresh(), connect()), 5000);
  });
}

keepWhole(document.querySelector("main"));
drawCharts();

if (body.dataset.after) {
  connect();
  if (document.querySelector("[data-unfinished]")) refresh();
  document.addEventListener("visibilitychange", connect);
  setInterval(() => document.querySelector("[data-pending]") && refresh(), 2000);
  setInterval(() => document.hidden || refresh(), 60000);
  document.querySelector("nav [aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
}

document.addEventListener("click", (event) => {
  if (!event.target.matches("[data-add-row]")) return;
  const rows = event.target.closest("fieldset").querySelector("tbody");
  const row = rows.lastElementChild.cloneNode(true);
  for (const cell of row.querySelectorAll("[name]")) {
    cell.name = cell.name.replace(/\.\d+\./, `.${rows.children.length}.`);
    cell.value = "";
    cell.removeAttribute("aria-invalid");
  }
  row.querySelectorAll(".wrong").forEach((remark) => remark.remove());
  rows.appendChild(row).querySelector("[name]").focus();
});

document.addEventListener("change", ({ target }) => {
  if (!target.dataset.largest) return;
  const tooLarge = target.files[0]?.size > target.dataset.largest;
  target.setCustomValidity(tooLarge ? `This is larger than the limit of ${target.dataset.largest / 2 ** 20} MB.` : "");
});
