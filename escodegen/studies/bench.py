"""Each kernel's cost, beside what the device can do at best."""

import statistics
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

from escodegen.compiler.counting import count
from escodegen.files import write_text
from escodegen.output import tables
from escodegen.runtime.faces import FaceTables
from escodegen.stepping.step_limit import StepLimit
from escodegen.studies import figures
from escodegen.studies.workload import Workload

_POINTS, _FIELDS, _REPEATS = 256, 12, 200
_WITH_ERROR = "update+error"


def peaks(workload: Workload) -> dict[str, float]:
    """The best of several runs of a kernel of independent multiply-adds, and of one that streams 512 MiB."""
    storage, dtype = workload.solver.storage, workload.setup.model.dtype
    block = _POINTS * _FIELDS * storage.layout.width
    blocks = min(2**29, workload.setup.device.max_mem_alloc_size // 2) // (block * dtype.itemsize)
    values = {"values": storage.queue.zeros(blocks * block, dtype), "scale": 0.5, "shift": 1.0}
    program = storage.program("peaks", _POINTS, _FIELDS, _REPEATS)
    result = {}
    for key, name, share, each in (
        ("gflop_per_s", "arithmetic", 16, 2 * _REPEATS),
        ("gbyte_per_s", "stream", 1, 2 * dtype.itemsize),
    ):
        launch = storage.launch(program, name, range(blocks // share), values)
        best = min(workload.nanoseconds(launch) for _ in range(8)) * workload.nodes
        result[key] = len(launch.work) * block * each / best
    return result


def _row(nanoseconds: float, flops: float, traffic: float, best: dict[str, float]) -> dict[str, float]:
    return {
        "ns_per_node": nanoseconds,
        "flops_per_node": flops,
        "bytes_per_node": traffic,
        "gflop_per_s": flops / nanoseconds,
        "gbyte_per_s": traffic / nanoseconds,
        "share_of_roofline": max(flops / best["gflop_per_s"], traffic / best["gbyte_per_s"]) / nanoseconds,
    }


def measure(workload: Workload, repeats: int) -> dict[str, Any]:
    """Bytes are the least possible: each buffer once if a kernel reads it, and once more if it writes it."""
    setup, solver, stepper = workload.setup, workload.solver, workload.stepper
    start, evaluations, steps = stepper.time, stepper.evaluations, stepper.count

    def on_every_level(name: str) -> None:
        for level in solver.levels:
            for launch in level.launches[name]:
                # With these numbers the kernels do all their work and leave the state where it is.
                launch(keep=0.5, dt=1e-30, advance=1e-30)

    actions = {name: partial(on_every_level, name) for name in ("residual", "update")}
    samples: dict[str, list[float]] = {}
    samples["stage"] = [workload.stage_cost() for _ in range(repeats)]
    # Steps may have rearranged the storage, so the kernels are timed after them.
    storage, requests = solver.storage, {name: solver.storage.request(name) for name in (*actions, "step_limit")}
    if solver.problem.estimates_error:
        # The run's own kernel also sums the error's estimate, which the one that `generate` writes does not.
        actions[_WITH_ERROR], requests[_WITH_ERROR] = actions["update"], storage.request("update", True)
        blocks, needs = range(solver.layout.block_count), {"computes_flux": storage.values["needs_no_trace"]}
        actions["update"] = partial(
            storage.launch(storage.program("update"), "update", blocks, needs), dt=1e-30, advance=1e-30
        )
    actions["step_limit"] = partial(StepLimit(solver).reduction.launch)
    for name, action in actions.items():
        samples[name] = [workload.nanoseconds(action) for _ in range(repeats)]

    stage = statistics.median(samples["stage"])
    best, faces = peaks(workload), FaceTables(solver.layout)
    shares = {"computes": faces.computes_flux.mean(), "is_aligned": faces.is_whole.mean()}
    rows, totals = {}, [0.0, 0.0]
    for name in actions:
        work = count(requests[name], defaultdict(float, shares))
        sizes = [storage.values[buffer].size for buffer in (*work.read, *work.written) if buffer in storage.values]
        amounts = work.flops / setup.domain.node_count, sum(sizes) / workload.nodes
        rows[name] = _row(statistics.median(samples[name]), *amounts, best)
        per_stage = (stepper.count - steps) / (stepper.evaluations - evaluations) if name == "step_limit" else 1
        per_stage *= name != "update" or _WITH_ERROR not in actions
        totals = [total + per_stage * amount for total, amount in zip(totals, amounts, strict=True)]
    return {
        "description": "\n".join([setup.description, *stepper.remarks()]),
        "device": setup.device.name.strip(),
        "order": setup.model.order,
        "operator": setup.model.label,
        "nodes": workload.nodes,
        "peaks": best,
        "kernels": rows,
        "stage": _row(stage, totals[0], totals[1], best),
        "seconds_per_unit_time": 1e-9
        * stage
        * workload.nodes
        * (stepper.evaluations - evaluations)
        / (stepper.time - start),
        "whole_vector_faces": float(shares["is_aligned"]),
        "computed_faces": float(shares["computes"]),
    }


def table(results: dict[str, Any]) -> str:
    titles = ("ns/node", "flop/node", "byte/node", "Gflop/s", "GB/s", "of roofline")
    lines = [results["description"], "", " " * 12 + "".join(f"{title:>12}" for title in titles)]
    for name, row in {**results["kernels"], "stage": results["stage"]}.items():
        *numbers, share = row.values()
        lines.append(f"{name:12}" + "".join(f"{number:12.1f}" for number in numbers) + f"{share:12.0%}")
    lines.append(f"{'peak':48}" + "".join(f"{number:12.1f}" for number in results["peaks"].values()))
    lines += [
        "",
        f"{results['whole_vector_faces']:.0%} of the faces are whole vectors, "
        f"and {results['computed_faces']:.0%} compute their flux",
        f"A unit of simulated time takes {results['seconds_per_unit_time']:.3g} s",
    ]
    return "\n".join(lines)


def order_row(results: dict[str, Any], kind: str) -> dict[str, Any]:
    """`kind` is "default" or "tuned"."""
    return {"order": results["order"], "schedule": kind, **results["stage"]}


def write_orders(rows: list[dict[str, Any]], folder: Path) -> None:
    write_text(folder / "orders.csv", tables.as_text(rows, with_header=True))
    figures.against_order(rows, folder / "orders.png")
