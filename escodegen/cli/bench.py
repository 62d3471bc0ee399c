"""Time each kernel on a case, or on the Taylor–Green vortex, against the device's measured peaks."""

import argparse
import json
from pathlib import Path

from escodegen.cli import options as shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_workload(parser)
    shared.add_transform(parser)
    parser.add_argument("--curved", action=shared.Noted, nargs=0, const=True, default=False, help="curve every element")
    parser.add_argument("--repeats", type=shared.within(1, 10_000), default=15)
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    parser.add_argument("--output", type=Path, metavar="DIR", help="write bench.json and the plots there")


def main(options: argparse.Namespace) -> None:
    from escodegen.compiler.folders import import_loopy, settle_other_caches
    from escodegen.files import make_folder

    import_loopy()
    settle_other_caches()
    from escodegen.files import write_text
    from escodegen.studies import bench, figures
    from escodegen.studies.workload import Workload

    shared.apply_threads(options)
    cases = shared.workload_cases(options, "curved" if options.curved else "box")
    physics, transform = shared.physics_of(options), shared.transform_of(options)
    if options.output:
        make_folder(options.output)
    found, rows = [], []
    for case in cases:
        workload = Workload(case, options.device, options.schedule, physics, options.set, transform)
        found.append(bench.measure(workload, options.repeats))
        rows.append(bench.order_row(found[-1], "tuned" if workload.discrete.tuned_by or transform else "default"))
        if not options.json:
            print(bench.table(found[-1]) + ("\n" if len(cases) > 1 else ""), flush=True)
        if len(cases) > 1 and rows[-1]["schedule"] == "tuned":
            workload = Workload(case, options.device, workload.discrete.default_schedule, physics, options.set)
            rows.append(bench.order_row(bench.measure(workload, options.repeats), "default"))
    text = json.dumps(found[0] if len(cases) == 1 else {"orders": found}, indent=2)
    if options.json:
        print(text)
    if options.output:
        write_text(options.output / "bench.json", text + "\n")
        for results in found:
            ending = f"_p{results['order']}" if len(cases) > 1 else ""
            figures.roofline(results, options.output / f"roofline{ending}.png")
        if len(cases) > 1:
            bench.write_orders(rows, options.output)
