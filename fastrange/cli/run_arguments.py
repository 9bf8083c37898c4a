"""The flags that `run` and `batch` share."""

import argparse
from typing import Any

from fastrange.cli.condition_arguments import add_condition_arguments
from fastrange.cli.cube_arguments import add_cube_arguments
from fastrange.cli.method_arguments import add_method_arguments


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        metavar="RUN.toml",
        default=argparse.SUPPRESS,
        help="a file of options; flags take precedence",
    )
    add_condition_arguments(parser)
    add_method_arguments(parser)
    add_cube_arguments(parser)
    group = parser.add_argument_group("resources", argument_default=argparse.SUPPRESS)
    group.add_argument(
        "--workers", type=int, metavar="N", help="dask threads (default: one for each core given)"
    )
    group.add_argument(
        "--kernel-threads",
        type=int,
        metavar="N",
        help="threads in each worker's kernel (default: 1)",
    )
    group.add_argument(
        "--memory", metavar="SIZE", help="of each process, as in 2GB; tiles take at most half"
    )
    group.add_argument(
        "--tile", type=int, nargs=2, metavar=("ROWS", "COLS"), help="pixels in each task and chunk"
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="of a dask.distributed cluster")
    group.add_argument("--scheduler-file", metavar="FILE", help="written by that scheduler")


def given_keywords(arguments: argparse.Namespace, *positional: str) -> dict[str, Any]:
    skipped = {"handle", "output", *positional}
    return {name: value for name, value in vars(arguments).items() if name not in skipped}
