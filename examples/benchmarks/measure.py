"""One measurement in a process of its own, printed as JSON. The other benchmarks start it.

Usage: python measure.py '{"order": 3, "shape": "box", "steps": 6}'
"""

import json
import os
import random
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any


def in_new_process(
    threads: int = 1, ranks: int = 1, cores: list[int] | None = None, **settings: Any
) -> dict[str, float]:
    launcher = (
        [str(Path(sys.executable).with_name("mpiexec")), "-bind-to", "core", "-n", str(ranks)] if ranks > 1 else []
    )
    environment = {**os.environ, "POCL_MAX_PTHREAD_COUNT": str(threads), "OPENBLAS_NUM_THREADS": "1"}
    environment.pop("POCL_DEVICES", None)
    command = [*launcher, sys.executable, __file__, json.dumps(settings)]
    # Python shares the device's cores. They are drawn anew each time, since a shared machine's cores differ.
    cores = cores or random.sample(sorted(os.sched_getaffinity(0)), threads * ranks)
    output = subprocess.check_output(command, env=environment, preexec_fn=lambda: os.sched_setaffinity(0, cores))
    return json.loads(output)


def interleaved(variants: dict[str, dict[str, Any]], rounds: int, key: str) -> dict[str, float]:
    """The median of `key` for each variant, taking them in turn so that all see the same machine."""
    samples = [{name: in_new_process(**settings)[key] for name, settings in variants.items()} for _ in range(rounds)]
    return {name: statistics.median(sample[name] for sample in samples) for name in variants}


def main(
    steps: int = 6, order: int = 3, case: dict | None = None, stretch: list[float] | None = None, **box: Any
) -> None:
    """Time a `stretch` of simulated time, or else single steps."""
    from escodegen.studies.workload import Workload, taylor_green

    workload = Workload(case or taylor_green(order, **box), device="cpu")
    clocks = {"cpu": time.process_time, "wall": time.perf_counter}
    if stretch:
        workload.advance(stretch[0])
        starts = {name: clock() for name, clock in clocks.items()}
        workload.advance(stretch[1])
        result = {f"{name}_seconds": clock() - starts[name] for name, clock in clocks.items()}
    else:
        result = {
            f"{name}_ns": statistics.median(workload.stage_cost(clock) for _ in range(steps))
            for name, clock in clocks.items()
        }
    result["bytes_per_node"] = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / workload.nodes
    if workload.discrete.ranks.is_root:
        print(json.dumps(result))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
