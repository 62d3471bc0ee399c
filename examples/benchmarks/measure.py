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


def in_new_process(threads: int = 1, ranks: int = 1, **settings: Any) -> dict[str, float]:
    launcher = (
        [str(Path(sys.executable).with_name("mpiexec")), "-bind-to", "core", "-n", str(ranks)] if ranks > 1 else []
    )
    environment = {**os.environ, "POCL_MAX_PTHREAD_COUNT": str(threads), "OPENBLAS_NUM_THREADS": "1"}
    command = [*launcher, sys.executable, __file__, json.dumps(settings)]
    # Python shares the device's cores. They are drawn anew each time, since a shared machine's cores differ.
    cores = random.sample(sorted(os.sched_getaffinity(0)), threads * ranks)
    output = subprocess.check_output(command, env=environment, preexec_fn=lambda: os.sched_setaffinity(0, cores))
    return json.loads(output)


def interleaved(variants: dict[str, dict[str, Any]], rounds: int, key: str) -> dict[str, float]:
    """The median of `key` for each variant, taking them in turn so that all see the same machine."""
    samples = [{name: in_new_process(**settings)[key] for name, settings in variants.items()} for _ in range(rounds)]
    return {name: statistics.median(sample[name] for sample in samples) for name in variants}


def main(steps: int = 6, order: int = 3, **case: Any) -> None:
    from escodegen.studies.workload import Workload, taylor_green

    workload = Workload(taylor_green(order, **case), device="cpu")
    clocks = {"cpu_ns": time.process_time, "wall_ns": time.perf_counter}
    result = {
        name: statistics.median(workload.stage_cost(clock) for _ in range(steps)) for name, clock in clocks.items()
    }
    result["bytes_per_node"] = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / workload.nodes
    if workload.setup.ranks.is_root:
        print(json.dumps(result))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
