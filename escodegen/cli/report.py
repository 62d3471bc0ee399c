"""Write a run's plots and statistics as one HTML page. The run may still be going on."""

import argparse
import math
from pathlib import Path

from escodegen.cli.options import within


def add_arguments(parser: argparse.ArgumentParser) -> None:
    number = within(-1e300, 1e300, float)
    parser.add_argument("directory", type=Path, metavar="DIR")
    parser.add_argument("--from", dest="start", type=number, metavar="T", help="the window (default: the last half)")
    parser.add_argument("--to", dest="end", type=number, default=math.inf, metavar="T")
    parser.add_argument("--slice", metavar="z=0.5", help="the plane of a 3D run's pictures (default: the middle in z)")
    parser.add_argument("--output", type=Path, metavar="FILE", help="default: DIR/report.html, beside flow.png")


def main(options: argparse.Namespace) -> None:
    from escodegen.compiler.folders import settle_other_caches

    settle_other_caches()
    from escodegen.output.report import write_report

    page = options.output or options.directory / "report.html"
    for line in write_report(options.directory, page, options.start, options.end, options.slice):
        print(line)
