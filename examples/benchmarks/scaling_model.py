"""A model, not a measurement, of strong and weak scaling at p = 3.

It combines this device's measured kernel costs, the halos of real METIS partitions of a periodic box, and an
assumed network. A stage hides each of its two exchanges behind the elements that touch no other rank.
"""

import argparse
import math
import statistics

import numpy as np

from escodegen.mesh.box import box
from escodegen.mesh.mesh import Mesh
from escodegen.mesh.partition import partition
from escodegen.runtime.device import use_threads
from escodegen.studies.workload import Workload, taylor_green

NODES, FACE_BYTES = 64, 16 * 5 * 8
COUNTS = (1, 8, 64, 216, 512, 1000)


def measured_costs() -> tuple[float, float, float]:
    """Seconds: of a stage for each element, of a stage of any size, and of packing and unpacking a face."""
    large, small = (Workload(taylor_green(3, nodes=nodes, shape="curved")) for nodes in (64**3, 1))
    each, fixed = (statistics.median(item.stage_cost() for _ in range(15)) * NODES * 1e-9 for item in (large, small))
    layout, storage = large.solver.layout, large.solver.storage
    addresses = layout.face_addresses("state", 6 * np.arange(0, 4096, 3))
    values = {
        "values": storage.values["state"],
        "addresses": storage.queue.upload(addresses, np.int32),
        "message": storage.queue.zeros(5 * addresses.size, float),
    }
    pack = storage.launch(
        storage.program("halo", 5, layout.field_stride("state")), "pack", range(addresses.size), values
    )
    packing = statistics.median(large.nanoseconds(pack) for _ in range(15)) * large.nodes * 1e-9 / len(addresses)
    return each, fixed, 2 * packing


def halos(side: int, ranks: int) -> np.ndarray:
    """For each rank: its elements, those that touch no other rank, its remote faces, and its neighbouring ranks."""
    mesh = Mesh.from_cells(box([0] * 3, [1] * 3, [side] * 3), [(f"{axis}min", f"{axis}max") for axis in "xyz"])
    owners = partition(mesh, ranks).astype(np.int64)
    across = owners[mesh.neighbours]
    is_remote = across != owners[:, None]
    pairs = np.unique((owners[:, None] * ranks + across)[is_remote])
    sums = [np.bincount(owners, weights) for weights in (None, ~is_remote.any(axis=1), is_remote.sum(axis=1))]
    return np.array([*sums, np.bincount(pairs // ranks, minlength=ranks)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--latency", type=float, default=5e-6, help="seconds a message")
    parser.add_argument("--bandwidth", type=float, default=2e8, help="bytes a second for each rank")
    options = parser.parse_args()
    use_threads(1)
    each, fixed, packing = measured_costs()
    print(f"measured: {each * 1e6:.1f} µs an element, {fixed * 1e6:.0f} µs a stage, {packing * 1e6:.2f} µs a face")

    for title, side_for in (("strong", lambda ranks: 60), ("weak", lambda ranks: round(6 * ranks ** (1 / 3)))):
        print(f"\n| Ranks ({title}) | Most elements | Most remote faces | Most neighbours | ms a stage | Efficiency |")
        print("|---:" * 6 + "|")
        for ranks in COUNTS:
            elements, interior, faces, neighbours = sizes = halos(side_for(ranks), ranks)
            transfer = neighbours * options.latency + faces * FACE_BYTES / options.bandwidth
            # The residual is about 85% of a stage, and the update the rest.
            waiting = sum(np.maximum(transfer - share * interior * each, 0) for share in (0.85, 0.15))
            # Two reductions a step; and with halos a stage has four times the launches and copies.
            constant = 2 / 5 * math.log2(ranks) * options.latency + fixed * (4 if ranks > 1 else 1)
            seconds = (elements * each + 2 * faces * packing + waiting).max() + constant
            most = " | ".join(f"{value:,.0f}" for value in sizes[[0, 2, 3]].max(axis=1))
            print(
                f"| {ranks} | {most} | {seconds * 1e3:.1f} | {(elements.mean() * each + fixed) / seconds:.0%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
