"""Small cases and meshes that many tests share."""

import copy
import itertools
import re
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import tomli_w

from escodegen import Simulation
from escodegen.mesh import halving
from escodegen.mesh.box import box
from escodegen.mesh.formats.gmsh_elements import TYPES, lattice
from escodegen.output import tables
from escodegen.studies.balance import rough_state
from tests import reference

ESCODEGEN = [sys.executable, "-m", "escodegen"]
FAULTS = Path(__file__).parent / "data/faults"
long, extra = pytest.mark.long, pytest.mark.extra
LOCAL = {"stepping": "local"}
PULSE = {"density": 1, "pressure": "1 + 0.2*exp(-30*(x - 0.2)^2 - 30*(y - 0.3)^2)*(1 + 0.2*sin(2*pi*z))"}
GRADINGS = {"smooth": "(exp(3.5*x) - 1)/(exp(3.5) - 1)", "abrupt": "where(x < 0.25, x/7, (9*x - 2)/7)"}
WALLS = {
    "xmin": {"type": "wall", "heat_entropy_flow": 0.3},
    "xmax": {"type": "wall", "heat_entropy_flow": -0.2, "method": "conservative"},
    "ymin": {"type": "slip"},
    "ymax": {"type": "wall"},
}


def tiered(values, long_ones=(), extra_ones=()):
    """The values of one parameter, each with its mark."""
    return [
        pytest.param(value, marks=[long] * (value in long_ones) + [extra] * (value in extra_ones)) for value in values
    ]


def merged(case, **tables_):
    result = copy.deepcopy(case)
    for name, table in tables_.items():
        result[name] = {**result.get(name, {}), **copy.deepcopy(table)}
    return result


def save(case, name="case.toml"):
    Path(name).write_text(tomli_w.dumps(case), encoding="utf-8")
    return name


def rows(folder, name="monitor.csv"):
    return tables.read(Path(folder) / name)


def last_state(folder):
    with h5py.File(max(Path(folder, "checkpoints").glob("step_*.h5"))) as file:
        return file["state"][:]


def box_case(cells, periodic="", bend=0.0, upper=None, **tables_):
    dimension = len(cells)
    wave = f"{bend}*sin(2*pi*x + 0.3)*sin(2*pi*y + 0.7)*cos(2*pi*z)"
    shape = {"lower": [0] * dimension, "upper": upper or [1] * dimension, "cells": cells, "periodic": list(periodic)}
    if bend:
        shape["map"] = [f"x + {wave}", f"y - {wave}", f"z + {wave}/2"][:dimension]
    base = {"mesh": {"box": shape}, "gas": {"viscosity": 0.02}, "freestream": {"density": 1}, "time": {"end": 1}}
    return merged(base, **tables_)


def graded_case(cells, grading="smooth", **tables_):
    """A closed box whose cells grow along x and y."""
    walls = {"xmin": {"type": "wall", "method": "conservative"}, "ymin": {"type": "wall", "method": "conservative"}}
    walls |= {name: {"type": "slip"} for name in ("xmax", "ymax")}
    case = box_case(cells, "z" * (len(cells) == 3), gas={"viscosity": 1e-3}, boundary=walls)
    along = GRADINGS.get(grading, "x")
    case["mesh"]["box"]["map"] = [along, re.sub(r"\bx\b", "y", along), "z"][: len(cells)]
    return merged(case, **tables_)


def channel(**tables_):
    """A short curved 2D run that writes every kind of file."""
    case = box_case(
        [3, 3],
        "x",
        0.03,
        freestream={"velocity": [0.3, 0]},
        boundary={"ymin": {"type": "wall", "heat_entropy_flow": 0.1}, "ymax": {"type": "wall"}},
        time={"end": 0.1},
        output={"monitor_every": 0.01, "fields_every": 0.05, "checkpoint_every": 0.05, "probes": [[0.4, 0.6]]},
    )
    return merged(case, **tables_)


def curved_cells(counts, order=3):
    """Nodes, elements as (element, n, n[, n]) and named faces of a curved unit box that stays periodic."""
    dimension = len(counts)
    coarse, fine = (box([0] * dimension, [1] * dimension, [c * k for c in counts]) for k in (1, order))
    shape = [count * order + 1 for count in counts]
    places = np.array(np.unravel_index(np.arange(len(coarse.nodes)), [count + 1 for count in counts]))
    to_fine = np.ravel_multi_index(places * order, shape)
    offsets = np.ravel_multi_index(np.indices((order + 1,) * dimension), shape)
    elements = np.add.outer(to_fine[coarse.elements[:, 0]], offsets)
    wave = np.prod(np.sin(2 * np.pi * fine.nodes + 0.4), axis=1, keepdims=True)
    nodes = fine.nodes + 0.025 * wave * [1, -0.8, 0.6][:dimension]
    return nodes, elements, {name: to_fine[faces] for name, faces in coarse.named_faces.items()}


def shuffled(elements, seed):
    """Each element in one of its 8 or 48 orientations, left-handed ones included."""
    generator, dimension = np.random.default_rng(seed), elements.ndim - 1
    flips = list(itertools.product((slice(None), slice(None, None, -1)), repeat=dimension))
    return np.array(
        [item.transpose(generator.permutation(dimension))[flips[generator.integers(len(flips))]] for item in elements]
    )


def write_mesh(path, nodes, elements, faces):
    """Gmsh 2.2 text."""
    dimension, order = elements.ndim - 1, elements.shape[1] - 1
    shape = ("quadrilaterals", "hexahedra")[dimension - 2]
    number = next(key for key, kind in TYPES.items() if kind == (shape, dimension, order, elements[0].size))
    entries = [
        ((1, 3)[dimension - 2], tag, corners[[0, 1, 3, 2]] if dimension == 3 else corners)
        for tag, listed in enumerate(faces.values(), 1)
        for corners in listed
    ]
    entries += [(number, 99, element[tuple(lattice(shape, order).T)]) for element in elements]
    sections = {
        "PhysicalNames": [f'{dimension - 1} {tag} "{name}"' for tag, name in enumerate(faces, 1)],
        "Nodes": [" ".join(map(repr, [tag, *point, 0.0][:4])) for tag, point in enumerate(nodes.tolist(), 1)],
        "Elements": [
            f"{tag} {kind} 2 {group} {group} " + " ".join(map(str, listed + 1))
            for tag, (kind, group, listed) in enumerate(entries, 1)
        ],
    }
    text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    text += "".join("\n".join([f"${name}", str(len(body)), *body, f"$End{name}\n"]) for name, body in sections.items())
    Path(path).write_text(text, encoding="utf-8")
    return str(path)


def shuffled_case(counts, periodic="", seed=1, grading=0.0, **tables_):
    nodes, elements, faces = curved_cells(counts)
    if grading:
        nodes[:, 0] = np.expm1(grading * nodes[:, 0]) / np.expm1(grading)
    mesh = {
        "file": write_mesh("shuffled.msh", nodes, shuffled(elements, seed), faces),
        "periodic": [[f"{axis}min", f"{axis}max"] for axis in periodic],
    }
    boundaries = {name: table for name, table in WALLS.items() if name[0] not in periodic}
    return merged({**box_case(counts, boundary=boundaries), "mesh": mesh}, **tables_)


def differences(order):
    """A [scheme] with two points between the closures."""
    return {"operator": "fd", "order": order, "points": {2: 4, 4: 10, 6: 14}[order]}


def roughened(case, **options):
    simulation = Simulation(case, **options)
    simulation.state = rough_state(simulation.state.shape)
    return simulation


def entropy_terms(simulation):
    variables = np.moveaxis(reference.entropy_variables(np.moveaxis(simulation.state, 0, -1)), -1, 0)
    return simulation.weights * (variables * simulation.residual()).sum(axis=0)


def primitive(state, gamma=1.4, gas_constant=1.0):
    velocity = state[1:-1] / state[0]
    return state[0], velocity, (gamma - 1) * (state[-1] / state[0] - (velocity**2).sum(axis=0) / 2) / gas_constant


def rates(errors):
    """Between meshes that each halve the spacing."""
    return np.log2(np.divide(errors[:-1], errors[1:]))


def random_splits(mesh, rounds, seed=0, share=0.15):
    """For `MeshSource.splits`: cells along any of their axes, so that faces hang in every way."""
    generator, splits = np.random.default_rng(seed), []
    for _ in range(rounds):
        marks = halving.balanced(mesh, generator.random((mesh.element_count, mesh.dimension)) < share)
        splits.append(np.flatnonzero(marks).tolist())
        mesh = halving.halved(mesh, marks)
    return tuple(splits)
