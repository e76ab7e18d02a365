// The landscape's data-view holds its frame in pixels, the limits of its axes, and the present start.

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] };
const KEY_STEP = 0.02; // of an axis

const shareOf = (value, [low, high]) => (value - low) / (high - low);
const valueAt = (share, [low, high]) => low + share * (high - low);

const RESEND_MS = 1500, MOST_RESENDS = 5;

function render({ model }) {
  let timer;

  // A change that is sent while marimo is still starting can be lost, so it is repeated until the picture shows it.
  function send(resends = 0) {
    clearTimeout(timer);
    if (!window.pickedStart) return;
    const { plant, point } = window.pickedStart;
    model.set("points", { ...model.get("points"), [plant]: point });
    model.set("sent", model.get("sent") + 1);
    model.save_changes();
    timer = setTimeout(() => {
      const picture = document.querySelector("#root [data-view]");
      const isShown = picture && JSON.parse(picture.dataset.view).start.every((value, i) => Math.abs(value - point[i]) < 1e-9);
      if (!isShown && resends < MOST_RESENDS) send(resends + 1);
    }, RESEND_MS);
  }

  function pick(picture, shares) {
    const { limits } = JSON.parse(picture.dataset.view);
    const plant = picture.closest("[data-plant]").dataset.plant;
    window.pickedStart = { plant, point: shares.map((share, i) => valueAt(share, limits[i])) };
    send();
  }

  function onKey(event) {
    const picture = document.querySelector("[data-view]");
    const isForAControl = event.target.tagName.startsWith("MARIMO-");
    if (!picture || !ARROWS[event.key] || isForAControl || event.altKey || event.metaKey) return;
    event.preventDefault();
    const { limits, start } = JSON.parse(picture.dataset.view);
    // The picture lags behind a key that is held down, and the widget does not.
    const from = model.get("points")[picture.closest("[data-plant]").dataset.plant] ?? start;
    const moved = from.map((value, i) => shareOf(value, limits[i]) + KEY_STEP * ARROWS[event.key][i]);
    pick(picture, moved.map((share) => Math.min(Math.max(share, 0), 1)));
  }

  const listening = new AbortController();
  document.addEventListener("start-picked", () => send(), { signal: listening.signal });
  document.addEventListener("keydown", onKey, { signal: listening.signal });
  document.documentElement.dataset.starts = "ready";
  send();
  return () => {
    clearTimeout(timer);
    listening.abort();
  };
}

export default { render };
