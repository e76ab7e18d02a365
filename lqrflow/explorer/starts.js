// The landscape's data-view holds its frame in pixels, the limits of its axes, and the present start.

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] };
const KEY_STEP = 0.02; // of an axis

const shareOf = (value, [low, high]) => (value - low) / (high - low);
const valueAt = (share, [low, high]) => low + share * (high - low);

function render({ model }) {
  function pick(picture, shares) {
    if (shares.some((share) => share < 0 || share > 1)) return;
    const { limits } = JSON.parse(picture.dataset.view);
    const plant = picture.closest("[data-plant]").dataset.plant;
    model.set("points", { ...model.get("points"), [plant]: shares.map((share, i) => valueAt(share, limits[i])) });
    model.save_changes();
  }

  function onClick(event) {
    const picture = event.target.closest?.("[data-view]");
    if (!picture) return;
    const { pixels } = JSON.parse(picture.dataset.view);
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(picture.getScreenCTM().inverse());
    pick(picture, [shareOf(at.x, pixels[0]), shareOf(at.y, pixels[1])]);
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
  document.addEventListener("click", onClick, { signal: listening.signal });
  document.addEventListener("keydown", onKey, { signal: listening.signal });
  document.documentElement.dataset.starts = "ready";
  return () => listening.abort();
}

export default { render };
