"""VTK's reader is the independent source for Exodus's numbering of sides, and of 18 and 27 nodes."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import netcdf_file
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOIOSS import vtkIOSSReader

from escodegen.mesh.formats import exodus
from escodegen.mesh.shapes import SIDES


def write_one_element(name, kind):
    """With a side set for each side."""
    count, sides = len(kind.places), len(SIDES[kind.shape])
    with netcdf_file("one.e", "w") as file:
        file.api_version = file.version = np.float32(5.1)
        file.floating_point_word_size, file.file_size, file.title = 8, 1, "one"
        sizes = {"time_step": None, "len_string": 33, "len_name": 33, "num_dim": 3, "num_nodes": count, "num_elem": 1}
        sizes |= {"num_el_blk": 1, "num_el_in_blk1": 1, "num_nod_per_el1": count, "num_side_sets": sides}
        for key, size in (sizes | {f"num_side_ss{side + 1}": 1 for side in range(sides)}).items():
            file.createDimension(key, size)

        def store(key, values, *axes):
            variable = file.createVariable(key, "d" if key.startswith("coord") else "i", axes)
            variable[:] = values
            return variable

        for axis, values in zip("xyz", kind.places.T, strict=True):
            store(f"coord{axis}", values, "num_nodes")
        for prefix, axis in (("eb", "num_el_blk"), ("ss", "num_side_sets")):
            store(f"{prefix}_prop1", np.arange(sizes[axis]) + 1, axis).name = "ID"
            store(f"{prefix}_status", 1, axis)
        store("connect1", np.arange(count) + 1, "num_el_in_blk1", "num_nod_per_el1").elem_type = name
        for side in range(1, sides + 1):
            store(f"elem_ss{side}", 1, f"num_side_ss{side}")
            store(f"side_ss{side}", side, f"num_side_ss{side}")


@pytest.mark.parametrize(("name", "count"), [("HEX27", 27), ("WEDGE", 6), ("WEDGE18", 18), ("TETRA", 4)])
def test_nodes_and_sides_are_where_vtk_has_them(name, count):
    write_one_element(name, exodus._block("one.e", name, np.zeros((1, count), int), 1).kind)
    record, reader = exodus.read_classic("one.e", Path("one.e").read_bytes()), vtkIOSSReader()
    reader.AddFileName("one.e")
    reader.UpdateInformation()
    reader.GetSideSetSelection().EnableAllArrays()
    reader.Update()
    found = reader.GetOutputDataObject(0)
    grids = [found.GetPartition(number, 0) for number in range(found.GetNumberOfPartitionedDataSets())]
    points, *sides = (vtk_to_numpy(grid.GetCell(0).GetPoints().GetData()).copy() for grid in grids)
    reference = np.column_stack([np.reshape(grids[0].GetCell(0).GetParametricCoords(), (count, 3)), np.ones(count)])
    np.testing.assert_allclose(reference @ np.linalg.lstsq(reference, points)[0], points, atol=1e-12)
    for theirs, parts in zip(sides, record.faces.values(), strict=True):
        ours = record.nodes[parts[0][0]]
        assert sorted(ours.tolist()) == sorted(theirs[: len(ours)].tolist())
