"""`lqrflow sparsify`."""

import sys
import warnings
from argparse import Namespace
from pathlib import Path

import numpy as np

from flows.storage.files import make_folder
from lqrflow.cli import inputs, json_report, outputs, pictures, report
from lqrflow.console import complain, say
from lqrflow.csv_file import write_csv
from lqrflow.progress import sparsity_path

COLUMNS = ("penalty", "nonzeros", "cost", "loss")


def run(args: Namespace) -> bool:
    source = inputs.with_mask(args, inputs.read_plant(args.plant, args))
    folder = None if args.out is None else make_folder(Path(args.out))
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        path = sparsity_path(source.problem, args.penalties)
    for warning in caught:
        source.warnings.append(str(warning.message))
        complain(f"warning: {warning.message}")
    columns = {name: getattr(path, name).tolist() for name in COLUMNS}
    rows = list(zip(*columns.values(), strict=True))
    try:
        if folder is not None:
            write_csv(folder / "sparsity.csv", [COLUMNS, *rows])
            doubles = {name: np.array(column, float) for name, column in columns.items()}  # MATLAB rounds with integers
            outputs.write_mat(folder / "gains.mat", doubles | {"K": path.K.transpose(1, 2, 0)})  # K(:, :, i) in MATLAB
            for count, K in reversed(list(zip(path.nonzeros, path.K, strict=True))):
                write_csv(folder / f"gain_{count}.csv", K.tolist())
    finally:
        if args.json:
            json_report.print_object(
                {"status": "done", **columns, "K": path.K.tolist()} | json_report.context(args.plant, source)
            )
        else:
            report.print_heading(args.plant, source)
            shown = ((f"{penalty:.3g}", count, f"{cost:.10g}", f"{loss:.3%}") for penalty, count, cost, loss in rows)
            report.print_table([COLUMNS, *shown])
            say("\nThe loss is the cost above that of the dense optimum. --out and --json give the gains.")
    if folder is not None:
        pictures.draw(folder / "sparsity", pictures.sparsity_figure, path)
        say(f"Wrote the table, the gains and a plot to {folder}", sys.stderr)
    return True
