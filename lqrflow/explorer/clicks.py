"""An invisible widget that reports clicks on the landscape, and gives the page the whole window."""

import anywidget
import traitlets


class Clicks(anywidget.AnyWidget):
    """`starts` maps each plant's name to the point that was last clicked in its landscape."""

    starts = traitlets.Dict().tag(sync=True)
    _esm = """
    function render({ model }) {
      const style = document.createElement("style");
      style.textContent = `
        #App div:has(.explorer) { padding-top: 0 !important; padding-bottom: 0 !important }
        #App > div, #App > div > div { padding-left: 4px !important; padding-right: 4px !important }
        .output { padding: 2px 8px !important }`;
      document.head.append(style);

      function report(event) {
        const picture = event.target.closest?.("[data-view]");
        if (!picture) return;
        const [pixels, limits] = JSON.parse(picture.dataset.view);
        const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(picture.getScreenCTM().inverse());
        const shares = [at.x, at.y].map((z, i) => (z - pixels[i][0]) / (pixels[i][1] - pixels[i][0]));
        if (shares.some((share) => share < 0 || share > 1)) return;
        const point = shares.map((share, i) => limits[i][0] + share * (limits[i][1] - limits[i][0]));
        model.set("starts", { ...model.get("starts"), [picture.closest("[data-plant]").dataset.plant]: point });
        model.save_changes();
      }
      document.addEventListener("click", report);
      document.documentElement.dataset.clicks = "ready";
      return () => document.removeEventListener("click", report);
    }
    export default { render };
    """
