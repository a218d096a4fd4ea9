// What a page cannot do by itself: stay current, copy, and grow its lists of rows. Every form works without it.

const REFRESH_MS = 3000;

/** What each kind of button does, by the name of its data attribute.
 * @type {Record<string, (button: HTMLElement, target: HTMLElement | null) => unknown>} */
const BUTTONS = {
  async copy(button, field) {
    if (!(field instanceof HTMLInputElement)) return;
    try {
      await navigator.clipboard.writeText(field.value);
      button.textContent = "Copied";
    } catch {
      // Over plain HTTP a browser offers no clipboard.
      field.type = "text";
      field.select();
      button.textContent = "Press Ctrl+C";
    }
    setTimeout(() => (button.textContent = "Copy"), 2000);
  },

  reveal(button, field) {
    if (!(field instanceof HTMLInputElement)) return;
    field.type = field.type === "password" ? "text" : "password";
    button.textContent = field.type === "password" ? "Reveal" : "Hide";
  },

  addRow(_button, rows) {
    const row = rows?.lastElementChild?.cloneNode(true);
    if (!(row instanceof Element)) return;
    rows?.append(row);
    clear(row);
  },

  removeRow(button) {
    const row = button.parentElement;
    const neighbour = row?.nextElementSibling ?? row?.previousElementSibling;
    if (row && !neighbour) return clear(row);
    row?.remove();
    neighbour?.querySelector("input")?.focus();
  },
};

/** @param {Element} row */
function clear(row) {
  for (const input of row.querySelectorAll("input")) {
    input.value = "";
    input.removeAttribute("aria-invalid");
  }
  row.querySelector("input")?.focus();
}

document.addEventListener("click", ({ target }) => {
  const button = target instanceof Element ? target.closest("button") : null;
  if (!button) return;
  for (const [name, id] of Object.entries(button.dataset)) BUTTONS[name]?.(button, document.getElementById(id ?? ""));
});

// A second click would rotate a secret twice, or send two tests.
document.addEventListener("submit", ({ target, submitter }) => {
  if (!(target instanceof HTMLFormElement && target.method === "post" && submitter instanceof HTMLButtonElement)) return;
  submitter.disabled = true;
  submitter.textContent = submitter.dataset.busy ?? submitter.textContent;
});

// A browser may keep a page whole for its Back button, even one marked `no-store`.
addEventListener("pagehide", () => document.querySelectorAll("[data-secret]").forEach((field) => field.remove()));
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());

/** Gives the page an address at which a reload repeats neither a post nor a notice. */
function settleAddress() {
  const given = document.querySelector("[data-address]")?.getAttribute("data-address");
  const address = new URL(given ?? location.href, location.href);
  if (!given && !address.searchParams.has("done")) return;
  address.searchParams.delete("done");
  address.searchParams.delete("count");
  history.replaceState(null, "", address);
}

/** Fetches the page again and again, and swaps its live part in when that has changed.
 * @param {Element} region */
async function stayCurrent(region) {
  let shown = region.innerHTML;
  const isInUse = () => region.querySelector(":focus-visible, :disabled, [open]") || getSelection()?.toString();
  while (region.hasAttribute("data-live")) {
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
    if (document.hidden) continue;
    const response = await fetch(location.href, { signal: AbortSignal.timeout(30_000) }).catch(() => null);
    if (response?.redirected) return location.assign(response.url);
    const html = response?.ok ? await response.text().catch(() => "") : "";
    const fresh = new DOMParser().parseFromString(html, "text/html").getElementById(region.id);
    document.getElementById("offline")?.replaceChildren(fresh ? "" : "This page is out of date. Trying again…");
    if (!fresh || fresh.innerHTML === shown || isInUse()) continue;
    shown = fresh.innerHTML;
    region.toggleAttribute("data-live", fresh.hasAttribute("data-live"));
    region.replaceChildren(...fresh.childNodes);
  }
}

settleAddress();
document.querySelectorAll("[data-live]").forEach(stayCurrent);
const invalid = document.querySelector("[aria-invalid]");
if (invalid instanceof HTMLElement) invalid.focus();
