"""The figures of docs/performance.md that need no peer. Name the ones to measure, on an idle machine."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from courses import Course, add_option, courses
from escodegen.examples.own_physics import short_forms
from escodegen.examples.own_physics.euler import euler_laws
from escodegen.examples.own_physics.gas_formulas import mean_temperature_flux
from measure import in_new_process, interleaved

from escodegen import Simulation
from escodegen.compiler.sources import shipped_folder
from escodegen.custom import Physics, System
from escodegen.mesh import curving, grading, merging
from escodegen.mesh.box import box
from escodegen.mesh.kinks import Sharpness
from escodegen.mesh.mesh import Mesh
from escodegen.runtime.device import use_threads
from escodegen.stepping.runge_kutta import STAGES
from escodegen.studies.balance import rough_state
from escodegen.studies.workload import Workload, taylor_green

COURSES: dict[str, Course] = {}


def show(costs: dict[str, float], base: str) -> None:
    for name, cost in costs.items():
        print(f"  {name:28} {cost:7.1f} ns   {cost / costs[base]:.2f} times {base}", flush=True)


def in_turn(actions: dict[str, Callable[[], float]], rounds: int = 15) -> dict[str, float]:
    samples = [[action() for action in actions.values()] for _ in range(rounds)]
    return dict(zip(actions, np.median(samples, axis=0), strict=True))


def cpu_cost(case: dict, physics: Physics | System | None = None) -> Callable[[], float]:
    workload = Workload(case, "cpu", physics=physics)
    return lambda: workload.stage_cost(time.process_time)


def orders() -> None:
    show(in_turn({f"p = {order}": cpu_cost(taylor_green(order)) for order in range(2, 8)}), "p = 3")


def real_meshes() -> None:
    """A stage with global steps, beside that of a box of the same dimension."""
    for name, course in COURSES.items():
        workload = Workload(course.case("global"), "cpu")
        box = cpu_cost(taylor_green(3, workload.discrete.model.dimension))
        ratios = [workload.stage_cost(time.process_time) / box() for _ in range(41)]
        print(f"  {name:10} {statistics.median(ratios):.2f} times the box", flush=True)


def local_steps() -> None:
    """Two cores against one, and the memory against that with global steps."""
    for name, course in COURSES.items():
        timed = {"case": course.case("local"), "stretch": (course.stretch[0], 2 * course.stretch[1])}
        cores = {"one core": timed, "two threads": {**timed, "threads": 2}, "two ranks": {**timed, "ranks": 2}}
        one, threads, ranks = interleaved(cores, 5, "wall_seconds").values()
        sizes = {kind: Workload(course.case(kind), "cpu").solver.device_bytes for kind in ("global", "local")}
        peaks = interleaved({kind: {"case": course.case(kind), "steps": 1} for kind in sizes}, 1, "bytes_per_node")
        print(
            f"  {name:10} two threads {one / threads:.2f}, two ranks {one / ranks:.2f}; memory: buffers "
            f"{sizes['local'] / sizes['global']:.2f}, process {peaks['local'] / peaks['global']:.2f}",
            flush=True,
        )


def variants() -> None:
    cases = {"double": taylor_green(3), "single": taylor_green(3, precision="single")}
    cases["ten times the nodes"] = taylor_green(3, nodes=2.62e6)
    actions = {name: cpu_cost(case) for name, case in cases.items()}
    rough = Workload(taylor_green(3), "cpu")
    rough.solver.registers.state = rough_state(rough.solver.registers.state.shape)
    actions["every pair takes logarithms"] = lambda: rough.nanoseconds(
        lambda: rough.solver.stage(STAGES[0], 0, 1e-12), time.process_time
    )
    show(in_turn(actions, 7), "double")


def options() -> None:
    """The flow is smooth, so shock capturing flags nothing."""
    plain = taylor_green(3)
    actions = {
        "default": cpu_cost(plain),
        "shock capturing": cpu_cost(taylor_green(3, shock_capturing=True)),
        "positivity alone": cpu_cost(taylor_green(3, shock_capturing="positivity")),
        "a user's flux": cpu_cost(plain, Physics(flux=mean_temperature_flux)),
        "a source of derivatives": cpu_cost({**plain, "source": {"energy": "0.01*mu*du_dy^2"}}),
        "relaxation": cpu_cost({**plain, "time": {"end": 1, "relaxation": True}}),
        "error control": cpu_cost({**plain, "time": {"end": 1, "tolerance": 1e-4}}),
        "differences of order 4": cpu_cost(taylor_green(4, operator="fd", points=16)),
    }
    show(in_turn(actions), "default")


def more_fields() -> None:
    """A tracer beside the gas alone, and the Euler equations as a `System` beside the gas with the same fluxes."""
    plain = taylor_green(3)
    dyed = {**plain, "tracers": {"dye": {}}, "initial": {**plain["initial"], "dye": "sin(x)"}}
    show(in_turn({"the gas": cpu_cost(plain), "one tracer": cpu_cost(dyed)}, 41), "the gas")
    gas: dict = taylor_green(3, flux="chandrashekar", dissipation="lax-friedrichs") | {"gas": {}}
    density, velocity, pressure = gas["initial"].values()
    own = {key: gas[key] for key in ("mesh", "time")}
    own["initial"] = {"rho": density, **dict(zip("uvw", velocity, strict=True)), "p": pressure}
    costs = {"the gas": cpu_cost(gas), "as a System": cpu_cost(own, System("Euler", **euler_laws(dimension=3)))}
    show(in_turn(costs, 41), "the gas")


def derived() -> None:
    """Euler from its flux and entropy alone, beside the `System` that writes every formula out, on a curved mesh."""
    box = {"lower": [0, 0], "upper": [1, 1], "cells": [64, 64], "periodic": ["x", "y"]}
    box["map"] = ["x + 0.03*sin(2*pi*y)", "y + 0.03*sin(2*pi*x)"]
    start = {"rho": "1 + 0.2*sin(2*pi*x)", "u": "0.3*cos(2*pi*y)", "v": 0.2, "p": "1 + 0.1*sin(2*pi*(x + y))"}
    case = {"mesh": {"box": box}, "initial": start, "time": {"end": 100}}
    systems = {"written": System("Euler", **euler_laws()), "derived": short_forms.EULER}
    show(in_turn({name: cpu_cost(case, system) for name, system in systems.items()}, 41), "written")
    for name, system in systems.items():
        print(f"  {name}: dt = {Simulation(case, physics=system).monitor()['dt']:.6g}")


def reshaping() -> None:
    """A million straight cells round a cylinder."""
    for counts in ([1000, 1000], [100, 100, 100]):
        cells = box([0] * len(counts), [1] * len(counts), counts)
        radius, angle = np.exp(3 * cells.nodes[:, 0] ** 2 + 0.1 * cells.nodes[:, 0]), 3 * cells.nodes[:, 1]
        cells.nodes[:, 0], cells.nodes[:, 1] = radius * np.cos(angle), radius * np.sin(angle)
        mesh = Mesh.from_cells(cells)
        merged = timeit.timeit(partial(merging.merged, cells, Mesh.from_cells, 1, Sharpness(), 3, ""), number=1)
        curved = timeit.timeit(partial(curving.curved, mesh, ["xmin"], Sharpness()), number=1)
        # At this angle every joint of the wall is a corner, which is the most work.
        graded = timeit.timeit(partial(grading.graded, mesh, {"xmin": "wall"}, 2, 0.1), number=1)
        print(f"  {len(counts)}D: merge {merged:.1f} s, curve {curved:.1f} s, corners {graded:.1f} s", flush=True)


def tangent() -> None:
    """Both as Python calls them, with the arrays' way to the device and back."""
    for name, case in (("box", taylor_green(3)), ("aerofoil", shipped_folder("examples") / "joukowski.toml")):
        simulation = Simulation(case, device="cpu")
        calls: dict[str, Callable] = {"residual": simulation.residual}
        calls["tangent"] = partial(simulation.tangent, simulation.state)
        seconds = in_turn({key: partial(timeit.timeit, call, number=3) for key, call in calls.items()})
        print(f"  {name}: {seconds['tangent'] / seconds['residual']:.2f} residuals", flush=True)


def accuracy() -> None:
    """Single precision against double, after 200 equal steps."""
    workloads = [Workload(taylor_green(3, precision=kind, nodes=32**3), "cpu") for kind in ("double", "single")]
    for workload in workloads:
        for _ in range(200):
            workload.stepper.step(0.005)
    double, single = (workload.solver.registers.state for workload in workloads)
    for name, rows in (("density", slice(1)), ("momentum", slice(1, 4)), ("energy", slice(4, 5))):
        print(f"  {name}: largest difference {np.abs(double - single)[rows].max() / np.abs(double[rows]).max():.1e}")


def parallel() -> None:
    settings = {"one core": {}, "two threads": {"threads": 2}, "two ranks": {"ranks": 2}}
    costs = interleaved({name: {**extra, "steps": 8} for name, extra in settings.items()}, 9, "wall_ns")
    for name, cost in costs.items():
        print(f"  {name:12} {cost:6.1f} ns of wall time, speed-up {costs['one core'] / cost:.2f}")


def overhead() -> None:
    """The share of a 2D run with walls that is not spent inside kernels, by OpenCL's own clock."""
    import pyopencl

    workload = Workload(taylor_green(3, 2, nodes=2025 * 16, shape="walled"), "cpu")
    queue = workload.solver.queue
    queue.queue = pyopencl.CommandQueue(
        queue.queue.context, properties=pyopencl.command_queue_properties.PROFILING_ENABLE
    )
    events, enqueue = [], pyopencl.enqueue_nd_range_kernel
    pyopencl.enqueue_nd_range_kernel = lambda *arguments: events.append(enqueue(*arguments))
    start = time.perf_counter()
    for _ in range(300):
        workload.step()
    seconds = time.perf_counter() - start
    pyopencl.enqueue_nd_range_kernel = enqueue
    inside = sum(event.profile.end - event.profile.start for event in events) / 1e9
    print(f"  {1 - inside / seconds:.1%} of {seconds / 300 * 1e3:.1f} ms a step, on 2,025 quadrilaterals")


def memory() -> None:
    for shape in ("box", "walled"):
        print(f"  {shape}: {in_new_process(nodes=2.62e6, shape=shape, steps=1)['bytes_per_node']:.0f} bytes a node")


def start() -> None:
    """A whole command that takes one step, with empty caches and then with full ones."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("POCL_", "PYTHONDONT"))}
    for name, extra in (("taylor_green", []), ("square_demo", ["--set=scheme.order=3"])):
        with tempfile.TemporaryDirectory() as folder:
            caches = {"ESCODEGEN_CACHE": f"{folder}/ours", "POCL_CACHE_DIR": f"{folder}/pocl"}
            command = [sys.executable, "-m", "escodegen", "run", str(shipped_folder("examples") / f"{name}.toml")]
            command += [*extra, "--set=time.end=1e-4", "--force", "--quiet"]
            seconds = []
            for _ in range(6):
                began = time.perf_counter()
                subprocess.run(command, cwd=folder, env={**environment, **caches}, check=True)
                seconds.append(time.perf_counter() - began)
            print(f"  {name}: {seconds[0]:.1f} s cold, {statistics.median(seconds[1:]):.1f} s warm")


def large_mesh() -> None:
    """From a Gmsh 4.1 text file of 300,763 hexahedra to a solver that is ready to step."""
    import gmsh

    with tempfile.TemporaryDirectory() as folder:
        gmsh.initialize()
        gmsh.option.setNumber("General.Verbosity", 0)
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 1 / 66.8)
        gmsh.model.mesh.setTransfiniteAutomatic()
        for _, curve in gmsh.model.getEntities(1):
            gmsh.model.mesh.setTransfiniteCurve(curve, 68)
        gmsh.model.addPhysicalGroup(2, list(range(1, 7)), name="walls")
        gmsh.model.addPhysicalGroup(3, [1])
        gmsh.model.mesh.generate(3)
        gmsh.write(str(Path(folder, "cube.msh")))
        gmsh.finalize()
        for order in (1, 3):
            case = {
                **taylor_green(order),
                "mesh": {"file": f"{folder}/cube.msh"},
                "boundary": {"walls": {"type": "wall"}},
            }
            Simulation(taylor_green(order, nodes=512, shape="walled"))
            began = time.perf_counter()
            count = len(Simulation(case).elements)
            print(f"  {count:,} elements at p = {order}: {time.perf_counter() - began:.1f} s", flush=True)


FIGURES = {
    figure.__name__: figure
    for figure in (
        orders,
        real_meshes,
        local_steps,
        variants,
        options,
        more_fields,
        derived,
        reshaping,
        tangent,
        accuracy,
        parallel,
        overhead,
        memory,
        start,
        large_mesh,
    )
}

if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("figures", nargs="+", choices=list(FIGURES))
    add_option(arguments)
    chosen = arguments.parse_args()
    COURSES.update(courses(chosen.sd7003))
    use_threads(1)
    for name in chosen.figures:
        print(name, flush=True)
        FIGURES[name]()
