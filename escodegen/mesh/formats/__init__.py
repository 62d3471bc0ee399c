"""Mesh files, known by their content. Each format's module gives a `Record`, and `assembly` does the rest."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path

from escodegen import files
from escodegen.errors import InputError
from escodegen.mesh.cells import Cells
from escodegen.mesh.formats import abaqus, adf, cgns, exodus, gmsh, hdf5, hopr, plot3d, su2
from escodegen.mesh.formats.assembly import assemble
from escodegen.mesh.formats.record import Record

_COMPRESSIONS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"\xfd7zXZ": lzma.decompress,
    b"BZh": bz2.decompress,
}
_TEXTS = (
    (rb"\$(MeshFormat|NOD\b)", gmsh.read),
    (rb"(?<![^\r\n])[ \t]*NDIME[ \t]*=", su2.read),
    (rb"(?<![^\r\n])[ \t]*\*(HEADING|NODE|PART|INCLUDE)\b", abaqus.read),
    (rb"\A[\s\d,]*\d[ \t,]*[\r\n]", plot3d.read_text),
)
_KNOWN = "Gmsh, CGNS, HOPR, Abaqus, SU2, Plot3D or Exodus"


def _contents(path: Path) -> bytes:
    data = files.read_bytes(path)
    try:
        return next((unpack(data) for mark, unpack in _COMPRESSIONS.items() if data.startswith(mark)), data)
    except (EOFError, OSError, ValueError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path}: the compressed file is truncated or damaged: {error}") from None


def _record(source: str, data: bytes) -> Record:
    if data[4:16] == b"ADF Database":
        return cgns.read(source, adf.root(source, data))
    if data.startswith(b"CDF"):
        return exodus.read_classic(source, data)
    if data.startswith(b"\x89HDF"):
        with hdf5.opened(source, data) as file:
            if "CGNSLibraryVersion" in file:
                return cgns.read(source, hdf5.cgns_node(source, file))
            if "ElemInfo" in file:
                return hopr.read(source, file)
            if "connect1" in file:
                return exodus.read_hdf5(source, file)
        raise InputError(f"{source}: is an HDF5 file, but no mesh of CGNS, HOPR or Exodus")
    text = files.narrow(data)
    for pattern, reader in _TEXTS:
        if re.search(pattern, text[:65536], re.IGNORECASE):
            return reader(source, text)
    if record := plot3d.read_binary(source, data):
        return record
    cause = "is empty" if not data.strip() else "is truncated, or in a format that is not read"
    raise InputError(f"{source}: {cause}. A mesh must be a file of {_KNOWN}")


def read(path: Path) -> Cells:
    return assemble(_record(str(path), _contents(path)))
