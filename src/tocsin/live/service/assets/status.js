// Asks for this page again and again, and changes what differs. Sends the controls.

const PAUSE = 2000;
const TIMEOUT = 8000;
const CONTROL_TIMEOUT = 60_000;
const HOUR = 3_600_000;
// Without any user and password, which fetch refuses in an address.
const here = () => location.origin + location.pathname + location.search;
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const banner = document.getElementById("unreachable");
const search = document.querySelector("input[name=find]");
const touched = new WeakSet(); // incidents that stay as the reader has folded or unfolded them
let timer;
let asked = 0;

// Nodes are changed in place, so that the focus, the ticks and any selected text stay.
function morph(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    const selection = getSelection();
    const isSelected = !selection.isCollapsed && selection.containsNode(old, true);
    if (old.data !== fresh.data && !isSelected) old.data = fresh.data;
    return;
  }
  if (touched.has(old)) fresh.toggleAttribute("open", old.open);
  for (const { name } of [...old.attributes]) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  const spare = Map.groupBy(old.childNodes, kindOf);
  const pairs = [...fresh.childNodes].map((child) => [spare.get(kindOf(child))?.shift(), child]);
  for (const left of [...spare.values()].flat()) left.remove();
  pairs.forEach(([match, child], place) => {
    if (old.childNodes[place] !== (match ?? child)) old.insertBefore(match ?? child, old.childNodes[place] ?? null);
    if (match) morph(match, child);
  });
}

const kindOf = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

function inLocalTime(root) {
  for (const time of all("time[datetime]", root)) {
    const style = { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", timeZoneName: "short" };
    time.textContent = new Date(time.dateTime).toLocaleString(undefined, style);
  }
}

function show(page) {
  const focused = document.activeElement;
  document.title = page.title;
  inLocalTime(page);
  for (const part of all("[data-live]")) morph(part, page.getElementById(part.id));
  if (focused.isConnected && focused !== document.activeElement) focused.focus({ preventScroll: true });
  countTicks();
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

const ticked = () => all("input[name=stream]:checked");

// The controls of the list are for the ticked streams, or else for all that the search finds.
function countTicks() {
  const scope = document.getElementById("scope");
  if (!scope) return;
  const [count, found] = [ticked().length, document.getElementById("streams").dataset];
  scope.textContent = count ? `For the ${count} ticked:` : `For ${found.scope}:`;
  document.getElementById("every").checked = count > 0 && count === all("input[name=stream]").length;
}

function targets() {
  const boxes = ticked();
  if (!boxes.length) return { pattern: document.getElementById("streams").dataset.pattern };
  // The incident that was on show, and not a further change that has come since.
  const opened = boxes.filter((box) => box.dataset.opened).map((box) => [box.value, Number(box.dataset.opened)]);
  return { streams: boxes.map((box) => box.value), opened: Object.fromEntries(opened) };
}

// Each button asks for what it needs, and for a confirmation, in one dialog that no update changes.
function offerControls(dialog) {
  const form = dialog.querySelector("form");
  const { until, note, fault, only } = form.elements;
  const confirm = form.querySelector(".main");
  const [refusal, columns] = ["refusal", "columns"].map((id) => document.getElementById(id));
  const local = (time) => new Date(time - new Date(time).getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
  const length = () => form.querySelector("[name=duration]:checked").value;
  let chosen;
  let target;

  function ask(button) {
    chosen = { ...button.dataset };
    target = "many" in chosen ? { action: chosen.control, ...targets() } : { stream: form.dataset.stream };
    const scope = "many" in chosen ? document.getElementById("scope").textContent + " " : "";
    document.getElementById("asked").textContent = button.textContent;
    document.getElementById("explanation").textContent = scope + chosen.explanation;
    form.reset();
    const purpose = chosen.control + ("many" in chosen && chosen.control === "accept" ? "-many" : "");
    for (const part of all("[data-for]", form)) part.disabled = part.hidden = part.dataset.for !== purpose;
    [until.min, until.value, until.max] = [0, 1, 365 * 24].map((hours) => local(Date.now() + hours * HOUR));
    until.disabled = true;
    columns.replaceChildren(...JSON.parse(chosen.columns ?? "[]").map((name) => {
      const label = document.createElement("label");
      label.append(Object.assign(document.createElement("input"), { type: "checkbox", value: name, checked: true }), name);
      return label;
    }));
    refusal.textContent = "";
    dialog.showModal();
  }

  function request() {
    const body = { ...target, note: note.value };
    if (chosen.opened) body.opened = Number(chosen.opened);
    if (chosen.lesson) body.lesson = chosen.lesson;
    if (chosen.control === "name") body.name = fault.value.trim();
    if (chosen.control === "mute" && length()) body.duration = length();
    if (chosen.control === "mute" && !length()) body.until = new Date(until.value).toISOString();
    if (only.value.trim()) body.columns = only.value.split(",").map((name) => name.trim());
    if (all("input:not(:checked)", columns).length) body.columns = all("input:checked", columns).map((box) => box.value);
    return body;
  }

  // Gives what to say, or nothing if all went well.
  async function send(body) {
    if (body.columns?.length === 0) return "Tick at least one signal.";
    const answer = await fetch(new URL(`controls/${"many" in chosen ? "many" : chosen.control}`, here()), {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(CONTROL_TIMEOUT),
    });
    const { error, done, refused } = await answer.json();
    if (!done) return error;
    if (!refused.length) return done.length ? "" : "None of these streams needs that.";
    const reasons = refused.slice(0, 3).map(({ stream, error }) => `${stream}: ${error}`);
    return `Done for ${done.length}, but not for ${refused.length}. ${reasons.join(" ")}`;
  }

  addEventListener("click", ({ target }) => target.dataset?.control && ask(target));
  document.getElementById("cancel").addEventListener("click", () => dialog.close());
  form.addEventListener("change", () => (until.disabled = Boolean(length())));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    [confirm.disabled, confirm.textContent, refusal.textContent] = [true, "Working…", ""];
    try {
      refusal.textContent = (await send(request())) ?? "";
    } catch {
      refusal.textContent = "The server did not answer. Look at the page before you try again.";
    }
    [confirm.disabled, confirm.textContent] = [false, "Confirm"];
    if (!refusal.textContent) dialog.close();
    refresh();
  });
}

all("dialog").forEach(offerControls);
search?.addEventListener("input", () => {
  history.replaceState(null, "", `${location.href.split("?")[0]}?${new URLSearchParams({ find: search.value })}`);
  refresh();
});
addEventListener("click", ({ target }) => touched.add(target.closest?.("details") ?? document));
addEventListener("change", ({ target }) => {
  if (target.id === "every") for (const box of all("input[name=stream]")) box.checked = target.checked;
  countTicks();
});
document.addEventListener("visibilitychange", () => document.hidden || refresh());
inLocalTime(document);
countTicks();
timer = setTimeout(refresh, PAUSE);
