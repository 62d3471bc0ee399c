"""Time each kernel on a case, or on the Taylor–Green vortex, against the device's measured peaks."""

import argparse
import json
from pathlib import Path

from escodegen.cli import options as shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_workload(parser)
    parser.add_argument("--curved", action=shared.Noted, nargs=0, const=True, default=False, help="curve every element")
    parser.add_argument("--repeats", type=shared.within(1, 10_000), default=15)
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    parser.add_argument("--output", type=Path, metavar="DIR", help="write bench.json and roofline.png there")


def main(options: argparse.Namespace) -> None:
    from escodegen.compiler.folders import import_loopy

    import_loopy()
    from escodegen.files import write_text
    from escodegen.studies import bench
    from escodegen.studies.workload import Workload

    shared.apply_threads(options)
    case = shared.workload_case(options, "curved" if options.curved else "box")
    if options.output:
        options.output.mkdir(parents=True, exist_ok=True)
    results = bench.measure(
        Workload(case, options.device, options.schedule, shared.physics_of(options), options.set), options.repeats
    )
    text = json.dumps(results, indent=2)
    print(text if options.json else bench.table(results))
    if options.output:
        write_text(options.output / "bench.json", text + "\n")
        bench.plot_roofline(results, options.output / "roofline.png")
