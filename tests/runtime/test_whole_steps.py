"""On a CPU, one launch takes all the stages of a step, on any number of threads."""

import os
import subprocess
import sys

import numpy as np
import pytest

from escodegen import Simulation
from escodegen.compiler import Schedule
from escodegen.runtime import device, passes, pocl, tasks
from tests.cases import LOCAL, PULSE, extra, graded_case, long, merged, save
from tests.conftest import ALL_CORES


def graded(**time):
    return graded_case([16, 12], initial=PULSE, time=time)


def after_steps(case, schedule="cpu"):
    simulation = Simulation(case, schedule=schedule)
    for _ in range(3):
        simulation.step()
    assert (len(simulation._solver.levels) > 1) == (case["time"].get("stepping") == "local")
    return simulation


@pytest.mark.parametrize("time", [{}, pytest.param(LOCAL, marks=long)], ids=["global", "local"])
def test_a_step_is_one_launch_and_two_looks_before_the_host_waits(time, monkeypatch):
    simulation, events = after_steps(graded(**time)), []
    simulation.monitor()
    launch, start = device.Launch.__call__, device.Queue.start_reading

    class Watched:
        def __init__(self, *arguments):
            self.event = start(*arguments)

        def wait(self):
            events.append("wait")
            self.event.wait()

    def watched(self, **numbers):
        events.append(self.description.name)
        launch(self, **numbers)

    monkeypatch.setattr(device.Launch, "__call__", watched)
    monkeypatch.setattr(device.Queue, "start_reading", lambda *arguments: Watched(*arguments))
    for name in ("read", "write", "clear", "finish"):
        monkeypatch.setattr(device.Queue, name, None)
    simulation.step()
    assert events == ["fused", "step_sizes", "step_limit", "wait", "wait"]


@long
def test_a_stage_of_a_level_is_two_tasks():
    simulation = Simulation(graded_case([16, 12], time=LOCAL))
    simulation.step()
    replay = list(simulation._solver._replays.values())[-1]
    names = [recorded.call.name for recorded in replay._apart]
    assert names.count("residual") >= 7 * 4
    assert len(names) < 2.6 * names.count("residual")


@long
@pytest.mark.parametrize("is_timed", [False, pytest.param(True, marks=extra)])
def test_local_steps_are_the_same_in_one_launch_in_several_and_kernel_by_kernel(is_timed, monkeypatch):
    case = graded(**LOCAL, cfl=1)
    if is_timed:
        case = merged(case, boundary={"ymin": {"type": "wall", "velocity": ["0.3*x*sin(200*t)", 0]}})
    whole = after_steps(case)
    np.testing.assert_array_equal(
        after_steps(case, Schedule(**vars(whole._solver.schedule) | {"whole_steps": False})).state, whole.state
    )
    monkeypatch.setattr(passes, "fused", lambda plans, storage: plans)
    np.testing.assert_allclose(after_steps(case).state, whole.state, rtol=0, atol=1e-13)


THREADS = """
import os, sys
import numpy as np
threads, looks, *cores = map(int, sys.argv[1:])
os.sched_setaffinity(0, cores)
from escodegen import Simulation
from escodegen.runtime import device, pocl, tasks
device.use_threads(threads)
tasks._LOOKS, tasks._LEAST_SHARE = looks, 1
simulation = Simulation("case.toml", device="cpu")
assert simulation._solver.device.max_compute_units == threads
kept = {min(os.sched_getaffinity(thread)) for thread in pocl._threads() if len(os.sched_getaffinity(thread)) == 1}
assert kept == set(cores) or threads != len(cores)
for _ in range(12):
    simulation.step()
np.save("state.npy", simulation.state)
"""


@long
@pytest.mark.parametrize(
    ("threads", "looks", "cores"),
    [pytest.param(2, 25, 2, marks=extra), (7, 25, 1), (5, 0, 2), (16, 25, 2)],
    ids=["a core each", "all on one core", "no worker waits", "more than the blocks"],
)
def test_any_number_of_threads_gives_the_same_bits_and_none_hangs(threads, looks, cores):
    expected = Simulation(save(graded(**LOCAL, cfl=1)), device="cpu")
    for _ in range(12):
        expected.step()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("POCL_DEVICES")}
    command = [sys.executable, "-c", THREADS, *map(str, (threads, looks, *sorted(ALL_CORES)[:cores]))]
    subprocess.run(command, env=environment, check=True, timeout=300)
    np.testing.assert_array_equal(np.load("state.npy"), expected.state)


@pytest.mark.parametrize(("units", "is_allowed"), [(1, True), (4, False)])
def test_on_another_driver_several_threads_take_one_task_in_a_launch(units, is_allowed, monkeypatch):
    storage = Simulation(graded(), schedule="cpu")._solver.storage
    monkeypatch.setattr(pocl, "is_its_cpu", lambda device: False)
    monkeypatch.setattr(storage.queue, "device", type("Device", (), {"max_compute_units": units}))
    assert tasks.can_take_several(storage) == is_allowed
