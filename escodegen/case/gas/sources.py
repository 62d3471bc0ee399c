"""The [source] table of a gas, whose forces also do work."""

import math
from collections.abc import Mapping

from escodegen.case.sources import ReadState, SourceReader, Sources, product, total
from escodegen.case.table import Table
from escodegen.expressions import Tree

SOURCE_KEYS = ("density", "momentum", "energy", "force", "acceleration", "bulk_velocity")


def _bulk_velocity(table: Table, dimension: int) -> tuple[float, ...]:
    if "bulk_velocity" not in table:
        return ()
    is_vector = isinstance(table.get("bulk_velocity"), list)
    along_x = () if is_vector else (table.number("bulk_velocity"), *(0.0,) * (dimension - 1))
    velocity = along_x or table.point("bulk_velocity", dimension)
    if not any(velocity):
        raise table.error("bulk_velocity", "must not be zero, since it gives the force's direction")
    return velocity


def read_sources(
    reader: SourceReader, sponge: Table, dimension: int, read_state: ReadState, carried: Mapping[str, Tree]
) -> Sources:
    """`carried` has each carried field's name, and the source in its record."""
    rates = [*reader.read("density"), *reader.read("momentum", dimension), *reader.read("energy")]
    forces = [
        total(reader.for_kernel(force), product("rho", reader.for_kernel(acceleration)))
        for force, acceleration in zip(*(reader.read(key, dimension) for key in ("force", "acceleration")), strict=True)
    ]
    if velocity := _bulk_velocity(reader.table, dimension):
        direction = (reader.for_kernel(part / math.hypot(*velocity)) for part in velocity)
        forces = [total(force, product("drive", part)) for force, part in zip(forces, direction, strict=True)]
        reader.result.bulk_velocity, reader.result.numbers["drive"] = velocity, 0.0
    work = total(*map(product, "uvw", forces))
    # Gas that is added or removed has the tracers of the gas that is there.
    added = [total(product(name, reader.for_kernel(rates[0])), source) for name, source in carried.items()]
    rates += [tree for name in carried for tree in reader.read(name)]
    return reader.finish(rates, [0.0, *forces, work, *added], sponge, read_state)
