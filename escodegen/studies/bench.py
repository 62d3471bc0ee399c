"""Each kernel's cost, beside what the device can do at best."""

import statistics
from collections import defaultdict
from pathlib import Path
from typing import Any

from escodegen.compiler.counting import operations
from escodegen.files import write_text
from escodegen.output import tables
from escodegen.runtime import costs
from escodegen.stepping.step_limit import StepLimit
from escodegen.studies import figures
from escodegen.studies.workload import Workload

_WITH_ERROR = "update+error"


def peaks(workload: Workload) -> dict[str, float]:
    """The best of several runs."""
    rates = (
        amount / (min(workload.nanoseconds(launch) for _ in range(8)) * workload.nodes)
        for launch, amount in costs.peak_kernels(workload.solver)
    )
    return dict(zip(("gflop_per_s", "gbyte_per_s"), rates, strict=True))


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
    discrete, solver, stepper = workload.discrete, workload.solver, workload.stepper
    start, evaluations, steps = stepper.time, stepper.evaluations, stepper.count
    stage = statistics.median(workload.stage_cost() for _ in range(repeats))

    # Steps may have rearranged the levels, so the kernels are timed after them.
    kernels = dict(zip(("residual", "update"), costs.halves(solver, solver.plans(with_estimate=False)), strict=True))
    if solver.problem.estimates_error:
        # The run's kernel also sums the error's estimate, which the one that `generate` writes does not.
        _, kernels[_WITH_ERROR] = costs.halves(solver, solver.plans())
    limit = solver.bound(*StepLimit(solver).kernel)
    kernels["step_limit"] = costs.timed(solver, limit.launch, [limit.call])
    samples = {name: [workload.nanoseconds(item.action) for _ in range(repeats)] for name, item in kernels.items()}

    best, shares = peaks(workload), costs.face_shares(solver)
    rows, totals = {}, [0.0, 0.0]
    for name, item in kernels.items():
        flops = sum(operations(call.request, defaultdict(float, shares)) for call in item.calls)
        amounts = flops / discrete.domain.node_count, item.traffic / workload.nodes
        rows[name] = _row(statistics.median(samples[name]), *amounts, best)
        per_stage = (stepper.count - steps) / (stepper.evaluations - evaluations) if name == "step_limit" else 1
        if name == "update" and _WITH_ERROR in kernels:
            continue
        totals = [total + per_stage * amount for total, amount in zip(totals, amounts, strict=True)]
    return {
        "description": "\n".join([discrete.description, *stepper.remarks()]),
        "device": discrete.device.name.strip(),
        "order": discrete.model.order,
        "operator": discrete.model.label,
        "nodes": workload.nodes,
        "peaks": best,
        "kernels": rows,
        "stage": _row(stage, totals[0], totals[1], best),
        "seconds_per_unit_time": 1e-9
        * stage
        * workload.nodes
        * (stepper.evaluations - evaluations)
        / (stepper.time - start),
        "whole_vector_faces": shares["is_aligned"],
        "computed_faces": shares["computes"],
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
