"""The command line's grammar. It imports nothing heavy, so that --help is instant."""

import argparse
from typing import Any

import lqrflow
from lqrflow.cli.values import (
    FLOWS,
    SchemeNames,
    SolverNames,
    attach_values,
    flow_names,
    numbers,
    seeds,
    variable_choice,
)

PLANT_HELP = """a .mat, .m, Octave, .npz, .json or .xlsx file, a folder with a file per matrix, or an example:
paper, lollipop, scalar, double-integrator, cart-pole, mass-spring, two-islands, two-valleys"""
SOLVER_HELP = "auto (the default), explicit, stiff, or a method of SciPy or diffrax, such as Radau or Tsit5"
VALUES = 'A VALUE is a number, a list such as 1,2,3, a matrix such as "[1 0; 0 2]", or a file.'
EXITS = "exit status: 0 done, 1 not converged, 2 bad input, 130 interrupted"
EXAMPLES = {
    "integrate": [
        "integrate cart-pole --flow gradient natural quasi-newton --out results",
        'integrate model.mat --continuous --var A=Af --R "[1 0; 0 2]" --json',
    ],
    "iterate": ["iterate paper --flow quasi-newton --tol 1e-10", "iterate lollipop --flow projected --stepsize armijo"],
    "compare": [
        "compare double-integrator --stepsize 0.02 --out results",
        "compare scalar --rollouts 200 --stepsize 0.05",
    ],
    "optimum": [
        "optimum cart-pole --continuous --R 0.1",
        "optimum two-valleys --output-feedback --starts 20",
        "optimum cart-pole --continuous --sensor-noise 0.01 --order 2",
    ],
    "sparsify": ["sparsify mass-spring --continuous --out results"],
    "sweep": [
        "sweep paper --n 4 --seeds 0:16 --sigma 0.5 1 2 --gamma 1 2 --out results",
        "sweep a.mat b.mat --flow natural --scheduler tcp://127.0.0.1:8786 --out results",
    ],
    "explore": ["explore", "explore cart-pole --R 0.1", "explore --port 2718 --headless"],
}


def _epilog(examples: list[str], *notes: str) -> str:
    return "\n\n".join(["examples:\n" + "\n".join(f"  lqrflow {example}" for example in examples), *notes])


def _add_plant(command: Any, name: str) -> None:
    sweep, count = name == "sweep", {"sweep": "+", "explore": "?"}.get(name)
    command.add_argument("plant", metavar="PLANT", nargs=count, help=PLANT_HELP)
    add = command.add_argument_group("the plant").add_argument
    add("--Q", metavar="VALUE", help="state weight (default: the file's, or 1)")
    add("--R", metavar="VALUE", help="input weight (default: the file's, or 1)")
    add("--N", metavar="VALUE", help="cross term (default: the file's, or 0)")
    if sweep:
        add("--sigma", type=numbers, action="extend", metavar="S", help="one or more s, for Sigma = s I")
        add("--seeds", type=seeds, action="extend", help="seeds of the paper's plant: 0,1,2 or 0:16")
        add("--n", type=int, help="size of the paper's plant (default: 100)")
        add("--radius", type=float, help="spectral radius of the paper's plant (default: 0.5)")
    else:
        add("--sigma", "--Sigma", metavar="VALUE", help="covariance of the initial state (default: the file's, or 1)")
    add("--output-feedback", action="store_true", help="feed back only the outputs y = Cx, with the file's C")
    if name != "explore":
        add("--sensor-noise", metavar="VALUE", help="covariance of the noise in y (default: the file's, or none)")
        add("--order", type=int, metavar="COUNT", help="of the controller's own states (default: the file's, or 0)")
    else:
        command.set_defaults(sensor_noise=None, order=None)
    add("--discount", type=float, metavar="BETA", help="factor on the cost per step, or per unit of time (default: 1)")
    time = command.add_argument_group("the time base (default: what the file proves, or discrete with a warning)")
    either = time.add_mutually_exclusive_group().add_argument
    either("--continuous", action="store_true", help="the plant is dx/dt = Ax + Bu, and is solved as it is")
    either("--discrete", action="store_true", help="the plant is x+ = Ax + Bu")
    time.add_argument(
        "--sample-time", type=float, metavar="SECONDS", help="sample a continuous-time plant by zero-order hold"
    )
    add("--var", type=variable_choice, action="append", metavar="ROLE=NAME", help="pick a variable: A=Af; N= uses none")
    add("--line", type=int, metavar="NUMBER", help="of the call of lqr to take from a script (default: the first)")
    add("--path", action="append", metavar="DIR", help="a further folder whose files a script may use")


def _add_design(command: Any, name: str) -> None:
    add = command.add_argument_group("the design").add_argument
    add("--mask", metavar="VALUE", help="1 at each free entry of the gain (default: the file's)")
    if name == "optimum":
        add("--K0", metavar="VALUE", help="under a structure, search only from this gain (default: the file's K0)")
        add("--starts", type=int, default=8, help="under a structure, how many starts to try (default: 8)")
        add("--seed", type=int, default=0, help="of the random starts (default: 0)")
    else:
        add("--penalties", type=numbers, action="extend", help="prices of a nonzero entry (default: a whole path)")


def _add_output(command: Any, name: str) -> None:
    saved = {"sweep": "sweep.csv and a plot here; a rerun resumes", "optimum": "the gain and a plot here"}
    saved |= {"sparsify": "the table, the gains and a plot here"}
    add = command.add_argument_group("the output").add_argument
    add("--out", metavar="DIR", help=f"write {saved.get(name, 'plots, curves, gain and trajectory here')}")
    add("--json", action="store_true", help="print one JSON object and nothing else")


def _add_rollouts(command: Any) -> None:
    add = command.add_argument_group("descent from rollouts, with a number as --stepsize").add_argument
    add("--rollouts", type=float, metavar="COUNT", help="estimate each step's direction from this many simulations")
    add("--horizon", type=int, metavar="STEPS", help="of each rollout (default: 100)")
    add("--radius", type=float, help="of the random perturbations of the gain (default: 0.01)")
    add("--points", type=int, choices=(1, 2), help="2 tries each perturbation with both signs (default: 2)")


def _add_run(command: Any, name: str) -> None:
    add = command.add_argument_group("the run").add_argument
    default = "the first three" if name == "sweep" else "natural, or projected with --mask"
    add("--flow", type=flow_names, action="extend", help=f"one or more of {', '.join(FLOWS)} (default: {default})")
    add("--gamma", type=numbers, action="extend", help="one or more exponents of the natural metric (default: 1)")
    mass = "give the field this mass (default: critical damping of its slowest mode)"
    add("--momentum", type=float, nargs="?", const=True, metavar="MASS", help=mass)
    add("--modified", type=float, metavar="ETA", help="take the flow that Euler's steps of this size follow")
    add("--mask", metavar="VALUE", help="1 at each free entry of the gain")
    add("--tol", type=float, default=1e-6, help="relative error of the gain at which to stop (default: 1e-6)")
    if name != "sweep":
        add("--K0", metavar="VALUE", help="the starting gain, for u = -Kx (default: the file's K0, or one is found)")
        add("--starts", type=int, metavar="COUNT", help="run from this many random gains, and report them together")
        add("--seed", type=int, help=f"of the starts{'' if name == 'integrate' else ' and the rollouts'} (default: 0)")
    if name in ("iterate", "compare"):
        add("--stepsize", default="paper", help="paper, armijo or a number (default: paper)")
        add("--scheme", choices=SchemeNames(), metavar="NAME", default="euler", help="%(choices)s (default: euler)")
        add("--max-iterations", type=float, metavar="COUNT", help="default: up to about a minute's worth")
        _add_rollouts(command)
    else:
        add("--t-end", type=float, metavar="TIME", help="run to this flow time, and not until converged")
    if name != "iterate":
        add("--rtol", type=float, default=1e-8, help="error allowed per solver step (default: 1e-8)")
        add("--solver", choices=SolverNames(), metavar="NAME", default="auto", help=SOLVER_HELP)
    if name == "sweep":
        add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def build_parser() -> argparse.ArgumentParser:
    layout: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    parser = argparse.ArgumentParser(
        prog="lqrflow",
        description="Policy-gradient flows and their iterations for LQR.",
        epilog=_epilog([examples[0] for examples in EXAMPLES.values()], EXITS),
        **layout,
    )
    parser.add_argument("--version", action="version", version=f"lqrflow {lqrflow.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in {
        "integrate": "follow a flow to the optimal gain",
        "iterate": "run a flow's iteration",
        "compare": "run an iteration beside its flow",
        "optimum": "find the best gain, also for outputs or a pattern",
        "sparsify": "trade cost against nonzero gain entries",
        "sweep": "run a grid of flows into one table",
    }.items():
        epilog = _epilog(EXAMPLES[name], VALUES, EXITS)
        command = commands.add_parser(
            name, help=purpose, description=f"{purpose.capitalize()}.", epilog=epilog, **layout
        )
        _add_plant(command, name)
        (_add_design if name in ("optimum", "sparsify") else _add_run)(command, name)
        _add_output(command, name)
    explore = commands.add_parser(
        "explore", help="open the live explorer in a browser", epilog=_epilog(EXAMPLES["explore"]), **layout
    )
    _add_plant(explore, "explore")
    explore.add_argument("--mask", metavar="VALUE", help="1 at each free entry of the gain (default: the file's)")
    explore.add_argument("--K0", metavar="VALUE", help="the first start (default: the file's K0, or one is found)")
    explore.add_argument("--port", type=int, help="on 127.0.0.1 (default: a free one)")
    explore.add_argument(
        "--headless", "--no-browser", action="store_true", help="print the address, and open no browser"
    )
    return parser


def parse(words: list[str]) -> argparse.Namespace:
    return build_parser().parse_args(attach_values(words))
