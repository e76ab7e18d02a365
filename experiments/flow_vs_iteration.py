"""The lesson's first four pictures and an animation, which show why the metric and the stepsize matter."""

from argparse import Namespace
from pathlib import Path

import common
import numpy as np
from lessons import hewer, stepsize, three_metrics, two_islands
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import PlaceHolderLayoutEngine
from PIL import Image

import lqrflow as lf


def animation(story: stepsize.StepsizeStory, out: Path, count: int) -> None:
    frames = []
    margins = {"left": 0.08, "right": 0.98, "top": 0.93, "bottom": 0.31, "wspace": 0.28}  # fixed, so nothing jumps
    figure = Figure(figsize=(12, 5.6), dpi=75)
    (left, right), canvas = figure.subplots(1, 2, gridspec_kw=margins), FigureCanvasAgg(figure)
    story.draw_deviation(right)
    marker = right.axvline(story.paper, color=lf.plot.color(story.field), linewidth=4, alpha=0.6)
    figure.set_layout_engine(PlaceHolderLayoutEngine(True, True))  # or each legend would measure the margins
    for eta in [*story.largest * np.linspace(0.15, 1, count)[:-1] ** 2, story.too_large]:
        left.clear()
        story.draw_steps(left, eta)
        marker.set_xdata([eta, eta])
        canvas.draw()
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    palette = frames[-1].quantize(64, method=Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations = [1200, *[450] * (count - 2), 2000][:count]
    first.save(out / "flow_vs_iteration.gif", save_all=True, append_images=rest, duration=durations, loop=0)


def study(args: Namespace) -> None:
    common.drawing("three metrics")
    lf.plot.save(three_metrics.draw(), args.out / "three_metrics", ["png"])
    common.drawing("ever larger steps, as a picture and as an animation")
    story = stepsize.StepsizeStory(lf.examples.double_integrator(), lf.Gradient())
    lf.plot.save(stepsize.draw(story), args.out / "stepsize", ["png"])
    animation(story, args.out, max(args.frames, 2))
    common.drawing("Hewer's iteration, and two islands")
    lf.plot.save(hewer.draw(), args.out / "hewer", ["png"])
    lf.plot.save(two_islands.draw(), args.out / "two_islands", ["png"])


if __name__ == "__main__":
    options = common.parser(__doc__)
    options.add_argument("--frames", type=int, default=20, help="frames of the animation")
    common.run(study, options, font_size=14)
