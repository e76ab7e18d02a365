"""Time lqrflow against SciPy, SLICOT and NumPy scripts. Every figure is a ratio within this one run."""

from argparse import Namespace
from pathlib import Path

import common
from benchmarks import ensembles, noise, outputs, paper, real, release

ON_REAL_PLANTS = real.processes, real.first
FLOWS = paper.flows, paper.functions
ON_PAPERS_PLANTS = *FLOWS, paper.optimum, paper.continuous, paper.batch, paper.sweep, paper.iteration
QUICK = *ON_REAL_PLANTS, real.stiff, *ON_PAPERS_PLANTS, noise.noise, ensembles.ensembles, ensembles.langevin
SLOW = outputs.outputs, paper.scale, release.release  # minutes each, so they run only when named
PARTS = {part.__name__: part for part in (*QUICK, *SLOW)}


def study(args: Namespace) -> None:
    for part in [PARTS[name] for name in args.only] if args.only else QUICK:
        if args.only or part not in ON_REAL_PLANTS or args.collection.is_dir():
            part(args)
        else:
            print(f"Left out: {part.__name__}, since {args.collection} is absent. See --collection.\n")


if __name__ == "__main__":
    options = common.parser(__doc__, out=False)
    add = options.add_argument
    add("--only", nargs="+", choices=PARTS, help="the parts to run; without it, all but outputs, scale and release")
    add("--seconds", type=float, default=3, help="how long to repeat a small measurement")
    add("--collection", type=Path, default=Path("../shared"), help="the folder of real plants; see real_plants.py")
    add("--small-plants", nargs="*", default=["boeing747_longitudinal", "quadrotor_tinympc"], help="for processes")
    add("--plants", nargs="*", default=["darex_1_13", "ctdsx_1_6_jet_engine"], help="for first")
    add("--large-plants", nargs="*", default=["skywalker_aircraft", "compleib_CDP"], help="for release")
    add("--output-plants", nargs="*", help="for outputs; without it, all of COMPleib")
    add("--commit", default="d838f87", help="of the earlier release")
    add("--stiff-size", type=int, default=100, help="n of the larger stiff flow")
    add("--sizes", type=int, nargs="+", default=[4, 20, 100, 300], help="n of the flows")
    add("--optimum-sizes", type=int, nargs="+", default=[100, 300], help="n of the optimum")
    add("--large", type=int, default=1000, help="n of the flow in scale")
    add("--count", type=int, default=256, help="flows in the batch")
    add("--runs", type=int, nargs="+", default=[1000, 10_000], help="in ensembles; langevin takes the first")
    add("--noisy-rtols", type=float, nargs="+", default=[1e-3, 1e-5], help="for langevin")
    add("--sweep-size", type=int, default=100, help="n of the flows in sweep")
    add("--rollouts", type=int, default=400_000, help="over n, per timed estimate; 25 times this for the memory")
    add("--noisy-size", type=int, default=50, help="n of the noisy optimum")
    common.run(study, options, cache=False)
