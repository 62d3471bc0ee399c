import re

import pytest

from escodegen.compiler import Model, Request, Schedule, compiled
from escodegen.compiler.driver import skeletons
from escodegen.compiler.schedules import schedule
from escodegen.compiler.tuning import Limits, default_schedule
from tests.cases import long
from tests.conftest import ROOT


@pytest.mark.parametrize("name", ["p3", *(pytest.param(name, marks=long) for name in ("p1", "p2", "p4", "p3_gpu"))])
def test_the_generated_folder_is_current(name, command, tmp_path):
    assert command("generate", "--order", name[1], "--target", name[3:] or "cpu", "--output", "fresh")[0] == 0
    fresh, stored = (
        {path.name: path.read_text(encoding="utf-8") for path in folder.iterdir()}
        for folder in (tmp_path / "fresh", ROOT / "generated" / name)
    )
    stale = [name for name in fresh.keys() | stored.keys() if fresh.get(name) != stored.get(name)]
    assert not stale, "run `make generated`"


def test_arithmetic_is_on_whole_vectors_and_keeps_the_papers_names():
    source = compiled(Request("residual", Model(3, 3), Schedule())).source
    by_lane = [line.strip() for line in source.splitlines() if re.search(r"\.s0\b", line) and "#define" not in line]
    assert by_lane
    gather = r"\(outer_\d+ \+ \w+\)\[0\]\.s0 = \(state_flat \+ address_\d+\[0\]\)\[\d+\];"
    assert all(re.fullmatch(gather, line) for line in by_lane)
    assert all(f"{name}_" in source for name in ("rho_hat", "u_hat", "p_hat", "h_hat"))


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("generated/p3*/*.cl")), ids=lambda path: f"{path.parent.name}/{path.name}"
)
def test_a_kernel_names_its_phases_and_declares_its_variables_where_they_are_set(path):
    bodies = re.findall(r"^\{\n.*?^\}", path.read_text(encoding="utf-8"), re.M | re.S)
    kernels = [body for body in bodies if "_of_group(" not in body]
    assert kernels
    for kernel in kernels:
        # Only a variable that a branch or a loop sets, or that is set lane by lane, is declared without a value.
        for name, after in re.findall(
            r"^ +(?:double|long|int)\d* (\w+);\n(?=(?: +\w+ [\w\[\] *]+;\n)* +(.*))", kernel, re.M
        ):
            assert re.match(r"if |for |\w+\.s0 = ", after), name
        assert not re.search(r"^  double8? \w+;$", kernel.partition("// ")[0], re.M)
        assert len(re.findall(r"^ +// [A-Z]", kernel, re.M)) >= (5 if path.stem == "residual" else 1)


@pytest.mark.parametrize("template", ["residual", "update", "step_limit", "diagnostics"])
def test_euler_generates_no_viscous_code(template):
    source = compiled(Request(template, Model(2, 3, viscosity=None), Schedule())).source
    assert not re.search("viscosity|viscous|prandtl|kappa|tau_|penalty", source)


def test_single_precision_needs_no_double():
    request = Request("residual", Model(2, 3, precision="single"), Schedule(width=16))
    assert not re.search(r"double|\d\.\d+(e-?\d+)?(?![\def])", compiled(request).source)


@pytest.mark.parametrize("order", [3, 7, *(pytest.param(order, marks=long) for order in (1, 2, 4, 5, 6, 8))])
def test_the_gpu_schedule_stays_within_its_limits(order):
    model = Model(3, order)
    for limits in (Limits(), Limits(group_size=64, local_bytes=16384))[: 1 + (order == 8)]:
        (skeleton,) = skeletons(Request("residual", model, default_schedule("gpu", model, limits)))
        scheduled = schedule(skeleton)
        assert 0 < scheduled.local_bytes <= limits.local_bytes
        assert min(32, (order + 1) ** 2) <= scheduled.local_size[0] * scheduled.local_size[1] <= limits.group_size
