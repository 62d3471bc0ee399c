import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from escodegen import Simulation
from escodegen.compiler import Model, Schedule, tuning
from escodegen.runtime import device
from escodegen.studies import tuner
from escodegen.studies.workload import Workload, taylor_green
from tests.cases import LOCAL, channel, extra, graded_case, long, merged, save


@pytest.fixture
def stored(monkeypatch, tmp_path):
    monkeypatch.setattr(tuning, "cache_folder", lambda: tmp_path)
    return device.tuning_file(device.choose("cpu", "double"), "cpu", Model(2, 3))


@pytest.mark.parametrize(("true_ratio", "least", "most"), [(1.0, 0, 4), (1.01, 0, 15), (1.2, 200, 200)])
def test_noise_is_not_mistaken_for_a_gain(true_ratio, least, most):
    generator = np.random.default_rng(0)
    trials = [
        tuner.speedup(lambda: true_ratio * generator.lognormal(0, 0.07), lambda: generator.lognormal(0, 0.07))[1]
        for _ in range(200)
    ]
    assert least <= sum(trials) <= most


def test_the_search_combines_real_gains_and_rejects_a_wrong_residual():
    case, default, said = taylor_green(3, 2, nodes=256, shape="curved"), Schedule(), []

    def make(schedule):
        """The default's kernels, with made-up costs. The fastest variant computes something else."""
        workload = Workload(merged(case, gas={"gamma": 1.4 + 1e-9 * schedule.fuse}), schedule=default)
        workload.stage_cost = lambda: (
            1 / (1 + 0.25 * (schedule.written_pairs == 0) + 0.1 * (schedule.tile == 8) + schedule.fuse)
        )
        return workload

    winner, ratio = tuner.search(make, default, tuning.Limits(), 1000, said.append)
    assert (winner, ratio) == (replace(default, written_pairs=0, tile=8), pytest.approx(1.35))
    assert [line for line in said if "rejected" in line] == [line for line in said if "left whole" in line] != []


def test_tune_stops_at_its_budget_and_run_uses_what_it_stored(command, stored):
    status, output, _ = command("tune", "--dim", 2, "--nodes", 1000, "--budget", 1, "--device", "cpu")
    assert status == 0
    assert "budget is spent" in output
    assert f"tuned, from {stored.path}" in str(Simulation(channel(), device="cpu"))


@long
def test_a_case_is_tuned_for_itself_alone(command, stored):
    status, output, errors = command("tune", save(channel()), "--budget", 1, "--device", "cpu")
    assert (status, errors, "Schedule(" in output) == (0, "", False)
    assert "tuned, from" in str(Simulation("case.toml", device="cpu", overrides=["time.end=3"]))
    for change in ("mesh.box.cells=[4, 3]", "time.stepping=local"):
        assert "not tuned" in str(Simulation("case.toml", device="cpu", overrides=[change]))


def test_an_option_that_the_case_settles_is_refused(command, nothing_compiles):
    for name, option in (("tune", "--order=3"), ("bench", "--curved")):
        status, _, errors = command(name, save(channel()), option)
        assert (status, "is for the built-in box" in errors) == (2, True)


def test_bench_measures_a_case(command):
    status, output, _ = command("bench", save(graded_case([16, 12], time=LOCAL)), "--repeats", 1, "--json")
    results = json.loads(output)
    assert (status, results["nodes"], "levels" in results["description"]) == (0, 16 * 12 * 16, True)
    assert results["seconds_per_unit_time"] > 0


def test_a_file_of_format_1_gives_its_schedule(stored):
    stored.path.parent.mkdir()
    schedule = {"target": "cpu", "width": 4, "items": 1, "local_bytes": 0, "unroll": 6, "tile": 28}
    record = {"format_version": 1, "schedule": {**schedule, "fuse": True, "prefetch": False}, "speedup": 1.1}
    stored.path.write_text(json.dumps({"device": stored.device, "driver": stored.driver, **record}))
    assert Simulation(channel(), device="cpu")._discrete.schedule == Schedule(**record["schedule"])


@pytest.mark.parametrize(
    "change", [None, {"driver": "older"}, {"format_version": 9}, {"schedule": {"width": 7}}, {"schedule": [1]}]
)
def test_a_stale_or_damaged_file_falls_back_with_a_warning(stored, change):
    stored.store(Schedule(width=4), 1.1)
    text = stored.path.read_text()
    stored.path.write_text(json.dumps({**json.loads(text), **change}) if change else text[:40])
    with pytest.warns(UserWarning, match="stale or damaged"):
        assert "not tuned" in str(Simulation(channel(), device="cpu"))


def test_bench_counts_and_plots(command, tmp_path):
    status, output, _ = command("bench", "--dim", 2, "--nodes", 4096, "--repeats", 1, "--output", "bench")
    results = json.loads((tmp_path / "bench/bench.json").read_text())
    assert (status, results["nodes"]) == (0, 4096)
    assert all(name in output for name in ("residual", "update", "stage", "peak"))
    # A multiply and an add for each field at each node and at each of a node's face points, a product and a
    # magnitude at each node, and one constant for the element.
    assert results["kernels"]["update"]["flops_per_node"] == 2 * 4 + 2 * 4 + 2 + 1 / 16
    assert (tmp_path / "bench/roofline.png").read_bytes().startswith(b"\x89PNG")


@long
def test_a_search_is_resumed_and_writes_every_variant(command, stored, monkeypatch, tmp_path):
    monkeypatch.setattr("escodegen.studies.workload._LEAST_WORK", 1)
    monkeypatch.setattr("escodegen.studies.variants.of_kernels", lambda *_: [{"lanes": "strips"}])
    measure, calls = tuner.speedup, []

    def interrupted(*costs):
        calls.append(costs)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return measure(*costs)

    monkeypatch.setattr(tuner, "speedup", interrupted)
    (tmp_path / "mine.py").write_text("def broken(name, unit):\n    return 1\n")
    arguments = "tune", save(graded_case([16, 12], time=LOCAL)), "--output=tuned", "--transform=mine.py"
    status, first, _ = command(*arguments)
    assert (status, "--resume" in first) == (130, True)
    status, second, _ = command(*arguments, "--resume")
    assert (status, "[1/" in second, "[2/" in second, "[3/" in second) == (0, False, False, True)
    rows = {row["variant"]: row for row in csv.DictReader((tmp_path / "tuned/tune.csv").open())}
    assert "returned int" in rows.pop("'--transform mine.py:broken")["rejection"]
    assert all(any(word in name for name in rows) for word in ("the default", "levels", "Runge-Kutta", "strips"))
    assert all(float(row["cost"]) > 0 and float(row["cost_uncertainty"]) > 0 for row in rows.values())
    assert (tmp_path / "tuned/tune.png").read_bytes().startswith(b"\x89PNG")
    assert "other options" in command(*arguments, "--resume", "--set=time.end=5")[2]


@extra
def test_a_run_takes_the_tuned_levels_and_scheme_unless_the_case_gives_its_step(stored):
    stored.store(Schedule(width=4, levels=2, scheme="tail 5.5, 4"), 1.1)
    tuned, given = (Simulation(graded_case([16, 12], time=LOCAL | more), device="cpu") for more in ({}, {"cfl": 1}))
    assert ("on 2 levels" in str(tuned), "'tail 5.5'" in str(tuned), "on 2 levels" in str(given)) == (True, True, False)


@extra
def test_several_orders_are_plotted(command, stored, tmp_path):
    stored.store(Schedule(width=4), 1.1)
    assert command("bench", "--order=2,3", "--dim=2", "--nodes=1000", "--repeats=1", "--output=out")[0] == 0
    rows = [(row["order"], row["schedule"]) for row in csv.DictReader((tmp_path / "out/orders.csv").open())]
    assert rows == [("2", "default"), ("3", "tuned"), ("3", "default")]
    assert (tmp_path / "out/orders.png").read_bytes().startswith(b"\x89PNG")
