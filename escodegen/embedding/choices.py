"""From the options of `escodegen generate` or of `Kernels` to the kernels that they ask for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from escodegen.case.exports import without_case
from escodegen.case.scheme import check_block_size, read_scheme
from escodegen.case.table import Table
from escodegen.compiler.export import Export
from escodegen.errors import InputError, suggestion


def _of_gas(scheme: Table, dimension: int, is_inviscid: bool, kinds: Sequence[str] | None, physics: Any) -> Export:
    from escodegen.physics.boundaries import CONDITIONS

    kinds = kinds or ["sat", "slip", "farfield"][is_inviscid:]
    for kind in set(kinds) - set(CONDITIONS):
        raise InputError(f"--boundary {kind!r} is not an option. {suggestion(kind, CONDITIONS)}")
    model = replace(read_scheme(scheme), dimension=dimension, viscosity=None if is_inviscid else "constant")
    check_block_size(scheme, model, dimension)
    if physics:
        return physics.for_export(model, kinds, scheme.values)
    return without_case(model, {kind: kind for kind in kinds})


def chosen(
    scheme: Mapping[str, Any], dimension: int | None, is_inviscid: bool, kinds: Sequence[str] | None, physics: Any
) -> Export:
    """`scheme` is like a case's table, and `physics` a `Physics`, a `System` or None."""
    table = Table("the options", "", dict(scheme), {})
    if physics is not None:
        # The prover takes a while to import.
        from escodegen.custom import Physics, System

        if not isinstance(physics, Physics | System):
            raise InputError(f"physics must be a Physics or a System of escodegen.custom, not {physics!r}")
    if physics is None or isinstance(physics, Physics):
        return _of_gas(table, dimension or 3, is_inviscid, kinds, physics)
    if "flux" in scheme or is_inviscid:
        raise InputError(
            f"--{'flux' if 'flux' in scheme else 'euler'} is for the gas, and --physics gives another system"
        )
    if dimension not in (None, own := physics.schema.defaults.laws.dimension):
        raise InputError(f"--dim {dimension}: the system of --physics has {own} dimensions")
    return physics.for_export(table, kinds)
