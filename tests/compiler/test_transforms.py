from pathlib import Path

import loopy
import numpy as np
import pytest
from loopy.symbolic import IdentityMapper
from pymbolic.primitives import Min

from escodegen import InputError, Kernels, Simulation
from tests.cases import LOCAL, box_case, channel, extra, graded_case, long, merged, roughened, save
from tests.conftest import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::loopy.diagnostic.LoopyWarning", "ignore::DeprecationWarning")


@long
@pytest.mark.parametrize("target", ["cpu", pytest.param("gpu", marks=extra)])
def test_plain_loopy_prints_counts_and_generates_every_kernel(target):
    kernels = Kernels(order=1, dim=2, target=target)
    assert list(kernels) == ["residual", "update", "step_limit", "boundary_state", "boundary_flux", "boundary_report"]
    for name, unit in kernels.items():
        assert name in str(unit)
        assert f" {name}(" in loopy.generate_code_v2(unit).device_code()
        counts = loopy.get_op_map(unit, subgroup_size=1, count_redundant_work=True).filter_by(dtype=[np.float64])
        assert counts.eval_and_sum({"first_block": 0, "end_block": 1, "point_count": 1}) > 0


@long
def test_loops_keep_their_names_whatever_else_a_kernel_does():
    documented = {"faces_face", "lines_axis", "lines_line", "lines_position", "lines_pair_step_0", "nodes_node_step_0"}
    for options in ({}, {"euler": True, "shock_capturing": True}):
        assert documented <= set(Kernels(3, 2, **options)["residual"].default_entrypoint.inames)
    assert all(
        f"`{name}" in (ROOT / "docs/kernels.md").read_text() for name in ("lines_line", "nodes_node", "faces_face")
    )


def reshaped(name, unit):
    """It splits with a remainder, reorders, tags and unrolls."""
    loops = unit.default_entrypoint.inames
    if name == "update" and not loops["nodes_node"].tags:
        unit = loopy.split_iname(unit, "nodes_node", 3, outer_iname="rows", inner_iname="columns")
        return loopy.tag_inames(loopy.prioritize_loops(unit, "columns,rows"), {"faces_face_point": "unr"})
    if name == "residual" and "lines_line" in loops:
        return loopy.split_iname(loopy.tag_inames(unit, {"lines_position": "unr"}), "lines_line", 3)
    if name == "residual":
        return loopy.split_iname(unit, "pairs_partner", 2, inner_tag="unr")
    return unit


@long
@pytest.mark.parametrize(
    ("case", "schedule"),
    [
        (channel(), "cpu"),
        pytest.param(channel(), "gpu", marks=extra),
        pytest.param(graded_case([16, 12], time=LOCAL), "cpu", marks=extra),
    ],
)
def test_a_run_takes_the_transformed_kernels_and_gives_the_same(case, schedule):
    plain, changed = (roughened(case, schedule=schedule, **more) for more in ({}, {"transform": reshaped}))
    assert "the transformation reshaped has changed residual" in str(changed)
    source = stage_text(changed)
    if schedule == "cpu":
        assert 0 < source.index(" columns = 0") < source.index(" rows = 0")
    for simulation in (plain, changed):
        simulation.step(1e-4)
    assert np.abs(changed.state - plain.state).max() < 1e-13 * np.abs(plain.state).max()


CHANGES = {
    "prefetch": lambda unit: loopy.add_prefetch(unit, "state", ["nodes_node"], default_tag=None),
    "join": lambda unit: loopy.join_inames(unit, ["faces_face", "faces_face_point"], "both"),
    "chunk": lambda unit: loopy.chunk_iname(unit, "nodes_node", 3),
}


@long
@pytest.mark.parametrize("names", [["prefetch", "join"], pytest.param(["chunk"], marks=extra)], ids=str)
def test_prefetching_joining_and_chunking_give_the_same(names):
    def transform(name, unit):
        for key in names * (name == "update"):
            unit = CHANGES[key](unit)
        return unit

    plain, changed = (roughened(channel(), **more) for more in ({}, {"transform": transform}))
    assert stage_text(changed) != stage_text(plain)
    for simulation in (plain, changed):
        simulation.step(1e-4)
    assert np.abs(changed.state - plain.state).max() < 1e-13 * np.abs(plain.state).max()


class Readdressed(IdentityMapper):
    def __init__(self, change):
        super().__init__()
        self.change = change

    def map_subscript(self, part):
        return self.change(part) if part.aggregate.name in ("neighbours", "sources") else super().map_subscript(part)


@long
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda part: part.aggregate[tuple(0 if str(index) == "faces_face" else index for index in part.index)], ""),
        # No made-up table has a number above 1, so only a mesh shows this.
        (lambda part: Min((part, 1)), "on this case's mesh"),
    ],
)
def test_a_wrong_neighbour_is_refused_even_in_a_uniform_flow(change, words):
    def transform(name, unit):
        kernel = unit.default_entrypoint
        instructions = [item.with_transformed_expressions(Readdressed(change)) for item in kernel.instructions]
        return unit.with_kernel(kernel.copy(instructions=instructions)) if name == "update" else unit

    with pytest.raises(InputError, match=f"refused for the kernel `update`: {words}.* differs"):
        Simulation(box_case([7, 5], "xy"), transform=transform)


@long
def test_one_function_that_does_two_things_gets_two_kernels():
    sizes = [2]

    def split(name, unit):
        return loopy.split_iname(unit, "nodes_node", sizes[0]) if name == "update" else unit

    first = stage_text(Simulation(channel(), transform=split))
    sizes[0] = 8
    second = stage_text(Simulation(channel(), transform=split))
    assert ("nodes_node_inner <= 1;" in first, "nodes_node_inner <= 7;" in second) == (True, True)
    assert "nodes_node_inner" not in stage_text(Simulation(channel()))


def stage_text(simulation):
    return "".join(call.program.source for call in simulation._solver.levels[0].plan.calls)


def without_last_store(unit):
    last = [item for item in unit.default_entrypoint.instructions if "state" in item.assignee_var_names()][-1]
    return loopy.remove_instructions(unit, {last.id})


@long
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (without_last_store, "`state` differs"),
        (lambda unit: loopy.fix_parameters(unit, dt=0.5), "name or arguments"),
        (lambda unit: loopy.tag_inames(unit, {"nodes_node": "g.1"}), "the device's axes"),
        (lambda unit: loopy.prioritize_loops(unit, "faces_face_point,faces_face"), "cannot be outside"),
        (lambda unit: loopy.split_iname(unit, "nothing", 2), "nothing"),
        (lambda unit: None, "returned NoneType"),
    ],
)
def test_a_wrong_transformation_is_refused_by_name(change, words):
    def mine(name, unit):
        return change(unit) if name == "update" else unit

    with pytest.raises(InputError, match=f"transformation mine is refused for the kernel `update`: .*{words}"):
        Simulation(merged(channel(), gas={"viscosity": 0}, boundary={"ymin": {"type": "wall"}}), transform=mine)


@extra
def test_the_commands_take_a_file(command):
    option = "--transform", ROOT / "examples/unroll_nodes.py"
    assert "has changed update" in command("run", save(channel()), "--set=time.end=0.01", *option)[1]
    assert "has changed update" in command("bench", "case.toml", "--repeats=1", *option)[1]
    assert command("generate", "--order=3", "--dim=2", "--output=kernels", *option)[0] == 0
    assert "nodes_node_outer" in Path("kernels/update.cl").read_text()
    Path("empty.py").write_text("")
    assert "must define a function" in command("run", "case.toml", "--force", "--transform=empty.py")[2]
