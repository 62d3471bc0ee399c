import re
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from escodegen import InputError, Simulation
from tests.cases import channel, curved_cells, merged, primitive, save, write_mesh


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("scheme.oder=4", r"scheme\.oder = 4 is an unknown key\. Did you mean 'order'"),
        ("tmie.end=1", "Did you mean 'time'"),
        ("boundary.ymin.temprature=1", "Did you mean 'temperature'"),
        ("scheme.order=2.5", r"scheme\.order = 2\.5 must be a whole number"),
        ("scheme.order=true", r"scheme\.order = true must be a number"),
        ("scheme.order=0", "at least 1"),
        ("scheme.flux=roe", r"scheme\.flux = 'roe' is not an option.*ismail-roe"),
        ("gas=3", "gas = 3 must be a table"),
        ("gas.gamma=1", r"gas\.gamma = 1 must be greater than 1"),
        ("gas.viscosity=-1", r"gas\.viscosity = -1 must be at least 0"),
        ("gas.viscosity=nan", "must be finite"),
        ("gas.viscosity=T - 2", r"gas\.viscosity = 'T - 2' must be positive, and is -1 at T = 1"),
        ("time.end=", r"time\.end is required"),
        ("time.dt=0.1;time.cfl=1", "cannot be given together"),
        ("freestream.mach=0.1", r"freestream\.density = 1 cannot be given together with freestream\.mach"),
        ("freestream.velocity=[1,0,2]", "must be a list of 2 values"),
        ("initial.density=x - 0.5", r"initial\.density = 'x - 0\.5' must be positive, and is -0\.\d+ at \("),
        ("initial.pressure=log(x - 2)", r"initial\.pressure.*is nan"),
        ("initial.density=9**9**9**9", r"initial\.density = '9\*\*9\*\*9\*\*9' has no finite value"),
        ("initial.velocity=['q', 0]", r"initial\.velocity\[0\] = 'q' uses the unknown name 'q'"),
        ("freestream=", "needs a state to start from"),
        ("constants.x=1", "already use"),
        ("boundary.ymax=", "no condition for 'ymax'.*boundaries are ymin, ymax"),
        ("boundary.ymaxx.type=slip", "'ymaxx' is no boundary.*Did you mean 'ymax'.*ymin, ymax"),
        ("boundary.xmin.type=slip", "'xmin' is periodic"),
        ("boundary.ymin.temperature=1", "cannot be given together"),
        ("boundary.ymax.temperature=x - 0.5", r"boundary\.ymax\.temperature.*must be positive"),
        ("boundary.ymax.velocity=[0, 1]", "must lie along the wall"),
        ("boundary.ymax.velocity=[1, 0];boundary.ymax.method=sat", 'needs "conservative"'),
        ("gas.viscosity=0", "has no effect without gas.viscosity"),
        ("sponge.strength=-x", "must be non-negative"),
        ("output.probes=[[5, 5]]", r"\(5, 5\), which is outside the mesh"),
        ("output.forces=['wing']", "'wing', which is no boundary"),
        ("output.monitor_every=0", "must be greater than"),
        ("mesh.box=;mesh.file=absent.msh", r"mesh\.file = 'absent\.msh' is not a file"),
        ("mesh.box.upper=[1, 0]", "must exceed"),
        ("mesh.box.map=['x*(1 + y)', 'y']", "not periodic in x"),
        ("mesh.box.map=['x', 'y + sin(6*y)']", "inverted"),
        ("mesh.box.cells=[100000, 100000]", r"10,000,000,000 elements with p = 3 need [\d,.]+ GiB"),
    ],
)
def test_bad_input_exits_with_2_before_anything_compiles(command, nothing_compiles, tmp_path, overrides, message):
    status, _, errors = command("run", save(channel()), *(f"--set={item}" for item in overrides.split(";")))
    assert status == 2
    assert errors.startswith("escodegen: error: case.toml: ")
    assert re.search(message, errors), errors
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]


def test_a_file_that_is_absent_or_not_toml(command):
    assert command("run", "absent.toml")[::2] == (
        2,
        "escodegen: error: absent.toml: cannot be read: No such file or directory\n",
    )
    Path("case.toml").write_text("[scheme]\nflux = “ranocha”\n", encoding="utf-8")
    status, _, errors = command("run", "case.toml")
    assert status == 2
    assert re.search("line 2.*straight quotes", errors)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "latin-1"])
def test_a_case_is_the_same_however_it_was_saved(encoding):
    nodes, elements, faces = curved_cells([3, 2])
    faces["paroi é"] = faces.pop("ymax")
    Path("mes cas/maillé").mkdir(parents=True)
    write_mesh("mes cas/maillé/un maillage.msh", nodes, elements, faces)
    case = channel()
    case["mesh"] = {"file": "maillé/un maillage.msh", "periodic": [["xmin", "xmax"]]}
    case["boundary"]["paroi é"] = case["boundary"].pop("ymax")
    clean = Simulation(save(case, "mes cas/clean.toml")).residual()

    case = merged(case, scheme={"flux": "Ismail-Roe", "precision": "DOUBLE"}, mesh={"file": "maillé\\un maillage.msh"})
    text = "# écoulement à 20 °C\n" + tomli_w.dumps(case).replace('"wall"', '"Wall"')
    Path("mes cas/cas é.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    np.testing.assert_array_equal(Simulation("mes cas/cas é.toml").residual(), clean)


def test_mach_and_reynolds_set_the_gas():
    simulation = Simulation({**channel(), "gas": {}, "freestream": {"mach": 0.1, "reynolds": 200}})
    density, velocity, temperature = primitive(simulation.state, gas_constant=1 / (1.4 * 0.01))
    np.testing.assert_allclose([density, velocity[0], temperature], 1)
    assert simulation._discrete.parameters["viscosity"] == 1 / 200


def test_the_python_interface(tmp_path):
    case = merged(
        channel(), constants={"a": 0.5, "b": "2*a"}, initial={"density": "b + a*y", "pressure": np.float32(2)}
    )
    simulation = Simulation(case)
    assert simulation.coordinates.shape == (2, 9, 4, 4)
    assert simulation.weights.shape == (9, 4, 4)
    np.testing.assert_allclose(simulation.state[0], 1 + 0.5 * simulation.coordinates[1])
    before = simulation.state
    simulation.state[:] = 0
    assert simulation.residual().shape == before.shape
    np.testing.assert_array_equal(simulation.state, before)
    simulation.step(1e-3)
    assert simulation.time == 1e-3
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match=r"shape \(4, 9, 4, 4\)"):
        simulation.state = before[:3]
    with pytest.raises(InputError, match="no positive density"):
        simulation.state = -before
    with pytest.raises(InputError, match="positive"):
        simulation.step(0)
