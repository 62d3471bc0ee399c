"""Advance a density wave on a periodic box, using nothing but pyopencl and the output of `escodegen generate`.

Usage: escodegen generate --order 3 --output kernels && python embed_kernels.py kernels [STATE.npy]
"""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyopencl

CELLS, STEPS, DT = 4, 10, 1e-3
NUMBERS = {"gamma": 1.4, "gas_constant": 1.0, "viscosity": 0.01, "prandtl": 0.72, "interface_penalty": 0.25}
# Williamson's third-order scheme: any two-register method fits the kernels.
STAGES = [(0.0, 1 / 3), (-5 / 9, 15 / 16), (-153 / 128, 8 / 15)]


def mesh_arrays(manifest: dict[str, Any]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The node coordinates, and the kernels' tables with their axes as the manifest lists them."""
    dimension, width, operator = manifest["model"]["dimension"], manifest["schedule"]["width"], manifest["operator"]
    count, faces, half = CELLS**dimension, 2 * dimension, 0.5 / CELLS
    blocks = count // width
    cells = np.indices((CELLS,) * dimension).reshape(dimension, -1)[::-1]
    reference = np.array(np.meshgrid(*[operator["nodes"]] * dimension, indexing="ij")).reshape(dimension, 1, -1)
    coordinates = (2 * cells[..., None] + 1 + reference) * half

    neighbours = np.zeros((blocks + 1, faces, 4, width))
    for face in range(faces):
        shifted = cells + np.eye(dimension, dtype=int)[face // 2, :, None] * (2 * (face % 2) - 1)
        across = np.ravel_multi_index(shifted[::-1], (CELLS,) * dimension, mode="wrap").reshape(blocks, width)
        neighbours[:-1, face, 0], neighbours[:-1, face, 1] = np.divmod(across, width)
        neighbours[:-1, face, 2] = (face ^ 1) * len(operator["orientations"])

    # Every element is the same cube, so all blocks share one straight block's rows.
    area = half ** (dimension - 1)
    geometry = {
        "metrics": area * np.eye(dimension),
        "inverse_jacobian": np.array([half**-dimension]),
        "face_geometry": np.array([[sign / area, 1 / (operator["weights"][0] * half)] for sign in (-1, 1) * dimension]),
    }
    return coordinates, {
        **{name: np.repeat(rows.reshape(-1, 1), width, axis=1) for name, rows in geometry.items()},
        "neighbours": neighbours,
        "face_weights": np.broadcast_to(np.array([[0.5], [0.5], [0.0]]), (blocks, faces, 3, width)),
        "computes_flux": np.ones((blocks, faces)),
    }


def view(flat: np.ndarray, argument: dict[str, Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.lib.stride_tricks.as_strided(flat, shape, [stride * flat.itemsize for stride in argument["strides"]])


def first_that_builds(sources: list[str]) -> tuple[Any, list[Any]]:
    """A context on the first device, of any platform, that builds them all, and their kernels."""
    for platform in pyopencl.get_platforms():
        try:
            devices = platform.get_devices()
        except pyopencl.Error:
            continue
        for device in devices:
            try:
                context = pyopencl.Context([device])
                return context, [pyopencl.Program(context, source).build("-w").all_kernels()[0] for source in sources]
            except pyopencl.Error as error:
                print(f"{device.name} cannot build the kernels: {error}", file=sys.stderr)
    sys.exit(
        "No OpenCL device builds these kernels. For a CPU device that does, install your system's PoCL: "
        "apt install pocl-opencl-icd"
    )


def main(folder: Path) -> np.ndarray:
    manifest = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))
    coordinates, arrays = mesh_arrays(manifest)
    dimension, width = len(coordinates), manifest["schedule"]["width"]
    blocks = CELLS**dimension // width
    density = 1 + 0.2 * np.sin(2 * np.pi * coordinates.sum(axis=0))
    state = np.array([density, *[density / 2] * dimension, 2.5 + dimension * density / 8])
    arrays["state"] = state.reshape(len(state), blocks, width, -1).transpose(1, 3, 0, 2)

    entries = [entry for entry in manifest["kernels"] if entry["name"] in ("residual", "update")]
    context, kernels = first_that_builds([(folder / entry["file"]).read_text(encoding="utf-8") for entry in entries])
    queue = pyopencl.CommandQueue(context)
    declared = {item["name"]: item for entry in entries for item in entry["arguments"]}
    buffers, hosts = {}, {}
    for name, argument in declared.items():
        if argument.get("buffer") == name:
            # What is not given starts as zeros: the register, the traces, the layouts and the boundary tables.
            hosts[name] = np.zeros(len(arrays.get(name, range(blocks))) * argument["strides"][0], argument["dtype"])
            if name in arrays:
                view(hosts[name], argument, arrays[name].shape)[:] = arrays[name]
            buffers[name] = pyopencl.Buffer(context, pyopencl.mem_flags.COPY_HOST_PTR, hostbuf=hosts[name])

    for keep, advance in STAGES * STEPS:
        numbers = {**NUMBERS, "keep": keep, "advance": advance, "dt": DT, "first_block": 0, "end_block": blocks}
        for entry, kernel in zip(entries, kernels, strict=True):
            values = [
                buffers[item["buffer"]] if "buffer" in item else np.dtype(item["dtype"]).type(numbers[item["name"]])
                for item in entry["arguments"]
            ]
            first, *others = entry["local_size"]
            kernel(queue, (blocks * first, *others), entry["local_size"], *values)

    pyopencl.enqueue_copy(queue, hosts["state"], buffers["state"])
    final = view(hosts["state"], declared["state"], arrays["state"].shape).transpose(2, 0, 3, 1).reshape(state.shape)
    exact = 1 + 0.2 * np.sin(2 * np.pi * (coordinates - STEPS * DT / 2).sum(axis=0))
    print(f"the density is within {np.abs(final[0] - exact).max():.1e} of a wave that only travels")
    return final


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kernels", type=Path, help="the folder that `escodegen generate` wrote")
    parser.add_argument("state", nargs="?", help="a .npy file for the final state")
    options = parser.parse_args()
    result = main(options.kernels)
    if options.state:
        np.save(options.state, result)
