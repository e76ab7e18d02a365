"""The second lesson's five pictures: orders, a narrow valley, momentum, the way to chaos, and error against work."""

from argparse import Namespace

import common
from lessons import chaos, momentum, orders, valley, work

import lqrflow as lf


def study(args: Namespace) -> None:
    common.drawing("the orders of the schemes, a narrow valley, and momentum")
    lf.plot.save(orders.draw(), args.out / "orders", ["png"])
    lf.plot.save(valley.draw(), args.out / "valley", ["png"])
    lf.plot.save(momentum.draw(), args.out / "momentum", ["png"])
    common.drawing("the way to chaos, and error against work")
    lf.plot.save(chaos.draw(args.stepsizes), args.out / "chaos", ["png"])
    lf.plot.save(work.draw(args.steps), args.out / "work", ["png"])


if __name__ == "__main__":
    options = common.parser(__doc__)
    options.add_argument("--stepsizes", type=int, default=120, help="on the way to chaos")
    options.add_argument("--steps", type=int, default=2**14, help="the most of each method, in error against work")
    common.run(study, options, font_size=14)
