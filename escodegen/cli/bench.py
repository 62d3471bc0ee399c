"""Time each kernel on the Taylor–Green vortex, against the device's measured peaks."""

import argparse
import json
from pathlib import Path

from escodegen.cli import options as shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    shared.add_device(parser)
    shared.add_nodes(parser)
    parser.add_argument("--curved", action="store_true", help="curve every element")
    parser.add_argument("--repeats", type=shared.within(1, 10_000), default=15)
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    parser.add_argument("--output", type=Path, metavar="DIR", help="write bench.json and roofline.png there")


def main(options: argparse.Namespace) -> None:
    from escodegen.files import write_text
    from escodegen.studies import bench
    from escodegen.studies.workload import Workload, taylor_green

    shared.apply_threads(options)
    shared.model_of(options)
    if options.output:
        options.output.mkdir(parents=True, exist_ok=True)
    case = taylor_green(
        dimension=options.dim,
        nodes=options.nodes,
        shape="curved" if options.curved else "box",
        **shared.scheme_of(options),
    )
    results = bench.measure(Workload(case, options.device, options.schedule), options.repeats)
    text = json.dumps(results, indent=2)
    print(text if options.json else bench.table(results))
    if options.output:
        write_text(options.output / "bench.json", text + "\n")
        bench.plot_roofline(results, options.output / "roofline.png")
