// Asks for this page again and again, and swaps in the parts that have changed. Sends the controls.

const PAUSE = 2000;
const TIMEOUT = 8000;
const HOUR = 3_600_000;
// Without any user and password, which fetch refuses in an address.
const here = () => location.origin + location.pathname + location.search;
const banner = document.getElementById("unreachable");
const search = document.querySelector("input[name=find]");
let timer;
let asked = 0;
let pressed = false;

function swap(part, fresh) {
  const keyed = (root) => [...root.querySelectorAll("[data-key]")];
  const before = new Map(keyed(part).map((item) => [item.dataset.key, item]));
  const focused = before.get(document.activeElement.closest("[data-key]")?.dataset.key);
  const hadFocus = focused?.contains(document.activeElement);
  for (const item of keyed(fresh)) {
    const old = before.get(item.dataset.key);
    if (old) item.toggleAttribute("open", old.hasAttribute("open"));
  }
  if (part.isEqualNode(fresh)) return;
  part.replaceChildren(...fresh.childNodes);
  const again = hadFocus && keyed(part).find((item) => item.dataset.key === focused.dataset.key);
  if (again) (again.querySelector("summary") ?? again).focus({ preventScroll: true });
}

function show(page) {
  document.title = page.title;
  // A click is lost if its target is replaced between press and release.
  if (pressed) return;
  for (const part of document.querySelectorAll("[data-live]")) {
    swap(part, page.getElementById(part.id));
  }
}

function tell(trouble) {
  banner.hidden = !trouble;
  document.body.classList.toggle("stale", Boolean(trouble));
  if (!trouble) return;
  const text = `${trouble}. What you see is out of date. Trying again…`;
  if (banner.textContent !== text) banner.textContent = text; // or it would be read out each time
  document.title = `${trouble} · Tocsin`;
}

async function refresh() {
  clearTimeout(timer);
  const turn = ++asked;
  let trouble = "The server cannot be reached";
  try {
    const answer = await fetch(here(), { signal: AbortSignal.timeout(TIMEOUT) });
    const text = await answer.text();
    if (turn !== asked) return;
    if (answer.ok) show(new DOMParser().parseFromString(text, "text/html"));
    trouble = answer.ok ? "" : `The server answers with error ${answer.status}`;
  } catch {
    if (turn !== asked) return;
  }
  tell(trouble);
  timer = setTimeout(refresh, PAUSE);
}

// Each button asks for a note and a confirmation in one dialog, which no update replaces.
function offerControls(dialog) {
  const form = dialog.querySelector("form");
  const { until, note } = form.elements;
  const confirm = form.querySelector(".main");
  const refusal = document.getElementById("refusal");
  let chosen;

  addEventListener("click", ({ target }) => {
    if (!target.dataset?.control) return;
    chosen = { ...target.dataset };
    document.getElementById("asked").textContent = target.textContent;
    document.getElementById("explanation").textContent = chosen.explanation;
    until.disabled = document.getElementById("until").hidden = chosen.control !== "mute";
    const later = new Date(Date.now() + HOUR);
    until.value = new Date(later - later.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
    note.value = refusal.textContent = "";
    dialog.showModal();
  });
  document.getElementById("cancel").addEventListener("click", () => dialog.close());
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const body = { stream: form.dataset.stream, note: note.value };
    if (chosen.opened) body.opened = Number(chosen.opened);
    if (!until.disabled) body.until = new Date(until.value).toISOString();
    confirm.disabled = true;
    try {
      const answer = await fetch(new URL(`controls/${chosen.control}`, here()), {
        method: "POST",
        headers: { "Content-Type": "application/json" },
        body: JSON.stringify(body),
      });
      if (answer.ok) dialog.close();
      else refusal.textContent = (await answer.json()).error;
    } catch {
      refusal.textContent = "The server did not answer. Look at the page before you try again.";
    }
    confirm.disabled = pressed = false;
    refresh();
  });
}

document.querySelectorAll("dialog").forEach(offerControls);
search?.addEventListener("input", () => {
  history.replaceState(null, "", `${location.href.split("?")[0]}?${new URLSearchParams({ find: search.value })}`);
  refresh();
});
addEventListener("pointerdown", () => {
  pressed = true;
  setTimeout(() => (pressed = false), 1000);
});
addEventListener("click", () => (pressed = false));
document.addEventListener("visibilitychange", () => document.hidden || refresh());
timer = setTimeout(refresh, PAUSE);
