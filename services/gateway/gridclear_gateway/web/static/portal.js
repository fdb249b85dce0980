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

async function swapLiveParts() {
  const response = await fetch(location.href);
  if (response.redirected) return location.reload(); // the session is over
  if (!response.ok) return;
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  for (const part of document.querySelectorAll("[data-live]")) {
    const replacement = fresh.getElementById(part.id);
    if (!replacement || replacement.isEqualNode(part)) continue;
    const stops = (root) => [...root.querySelectorAll("a, button, [tabindex]")];
    const focused = part.contains(document.activeElement) ? document.activeElement : null;
    const scrolled = [...part.querySelectorAll(".scroll")].map((box) => box.scrollLeft);
    part.replaceWith(replacement);
    replacement.querySelectorAll(".scroll").forEach((box, index) => (box.scrollLeft = scrolled[index] ?? 0));
    // By what it is and not where it was, so that a keyboard user never lands on another row's button.
    const same = (stop) => stop.tagName === focused.tagName && stop.href === focused.href && stop.text === focused.text;
    if (focused) stops(replacement).find(same)?.focus({ preventScroll: true });
  }
  if (["Live", "Inputs are late"].includes(document.getElementById("link").textContent)) showLive();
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

if (body.dataset.after) {
  connect();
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
  }
  rows.appendChild(row).querySelector("[name]").focus();
});

document.addEventListener("change", ({ target }) => {
  if (!target.dataset.largest) return;
  const tooLarge = target.files[0]?.size > target.dataset.largest;
  target.setCustomValidity(tooLarge ? `This is larger than the limit of ${target.dataset.largest / 2 ** 20} MB.` : "");
});
