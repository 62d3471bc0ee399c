"""Kernels as plain loopy takes them, for users to read and transform, and the way back from that form.

A CPU's lanes appear as the work-items of a group: loopy has no quick way to order a kernel with a vector loop.
Comments and prefetches appear as instructions that do nothing.
"""

from collections.abc import Collection, Mapping
from typing import Any

import islpy
import loopy
import numpy as np
from loopy.kernel.data import AxisTag
from loopy.transform.iname import untag_inames
from pymbolic.primitives import Comparison, If, Variable

from escodegen.compiler import target

_UNCHECKED = {"enforce_variable_access_ordered": "no_check", "enforce_array_bounds": "no_check"}
"""loopy cannot bound an index that is read from a table, and the statements depend on each other in one chain."""
_SCALAR_FORMS = "#define any_lane(test) (test)\n#define broadcast(value) (value)"


def _has_vector_lanes(kernel: Any) -> bool:
    return "lane" in kernel.inames and not kernel.inames["lane"].tags


def _placing(instruction: Any) -> dict[str, Any]:
    return {name: getattr(instruction, name) for name in ("id", "within_inames", "depends_on", "predicates")}


def _without_code(instruction: Any) -> Any:
    if not isinstance(instruction, loopy.CInstruction):
        return instruction
    options = {**_placing(instruction), "depends_on_is_final": True, "within_inames_is_final": True}
    if not instruction.assignees:
        return loopy.NoOpInstruction(**options)
    (tested,) = instruction.read_variables
    return loopy.Assignment(instruction.assignees[0], If(Comparison(Variable(tested), ">", 0), 1, 0), **options)


def published(kernel: Any, functions: Mapping[str, int], real: np.dtype) -> Any:
    instructions = [_without_code(instruction) for instruction in kernel.instructions]
    if _has_vector_lanes(kernel):
        instructions = [item.copy(within_inames=item.within_inames | {"lane"}) for item in instructions]
        kernel = loopy.tag_inames(kernel, {"block": "g.0", "lane": "l.0"})
    options = kernel.options.copy(**_UNCHECKED, disable_global_barriers=True)
    kernel = kernel.copy(instructions=instructions, options=options, preambles=[("50_lanes", _SCALAR_FORMS)])
    # One work-item writes a GPU's constants, under a condition that loopy does not read.
    kernel = kernel.copy(silenced_warnings=frozenset(["write_race(prologue*)"]))
    # loopy joins loops, or fetches over one within another, only if they are in one domain.
    kernel = kernel.copy(domains=[kernel.combine_domains(tuple(range(len(kernel.domains))))])
    return target.as_unit(kernel, functions, real)


def _axes(kernel: Any) -> dict[str, Any]:
    return {name: tags for name in kernel.inames if (tags := kernel.iname_tags_of_type(name, AxisTag))}


def _apart(kernel: Any) -> list[Any]:
    """A domain for each set of loops that bound each other. Generating code from one for all takes far longer."""
    domains = []
    for domain in kernel.domains:
        names = domain.get_var_names(islpy.dim_type.set)
        groups = [{name} for name in names]
        for constraint in domain.get_constraints():
            has_quotient = constraint.involves_dims(islpy.dim_type.div, 0, domain.dim(islpy.dim_type.div))
            used = set(names if has_quotient else constraint.get_coefficients_by_name(islpy.dim_type.set))
            tied = [group for group in groups if group & used]
            groups = [group for group in groups if not group & used] + ([set().union(*tied)] if tied else [])
        domains += [domain.project_out_except(sorted(group), [islpy.dim_type.set]) for group in groups]
    return domains


def _fetches_first(instructions: list[Any], known: Collection[str]) -> list[Any]:
    """A new statement goes just before the loops of its first reader that it is not in, and so breaks none in two."""
    result = list(instructions)
    for new in [item for item in reversed(instructions) if item.id not in known]:
        others = [item for item in result if item is not new]
        if readers := [place for place, item in enumerate(others) if new.id in item.depends_on]:
            loops = others[readers[0]].within_inames - new.within_inames - {"lane", "item"}
            place = next((n for n, item in enumerate(others) if item.within_inames & loops), readers[0])
            result = [*others[:place], new, *others[place:]]
    return result


def taken_back(unit: Any, given: Any, original: Any) -> Any:
    """The kernel of `unit`, which a user made from `given`, in the form of the `original` that was published."""
    if not isinstance(unit, loopy.TranslationUnit):
        raise TypeError(f"it returned {type(unit).__name__}, and not a loopy TranslationUnit")
    if any(item.dtype in (None, loopy.auto) for item in unit.default_entrypoint.temporary_variables.values()):
        unit = loopy.infer_unknown_types(loopy.expand_subst(unit))
    kernel, before = loopy.expand_subst(unit).default_entrypoint, given.default_entrypoint
    if (kernel.name, kernel.args) != (before.name, before.args):
        raise ValueError("it changed the kernel's name or arguments, which the launches set, and may set anew")
    if _axes(kernel) != _axes(before):
        raise ValueError(f"it changed which loops are the device's axes; those stay {', '.join(sorted(_axes(before)))}")

    has_vector_lanes, originals = _has_vector_lanes(original), original.id_to_insn

    def restored(instruction: Any) -> Any:
        if (old := originals.get(instruction.id)) is None:
            return instruction
        if has_vector_lanes and "lane" not in old.within_inames:
            instruction = instruction.copy(within_inames=instruction.within_inames - {"lane"})
        is_code = isinstance(old, loopy.CInstruction)
        # A comment in a split loop could become the whole body of an `if`.
        is_lost = is_code and old.code.startswith("//") and instruction.within_inames != old.within_inames
        return old.copy(**_placing(instruction)) if is_code and not is_lost else instruction

    for name in ("block", "lane") if has_vector_lanes else ():
        kernel = untag_inames(kernel, name, AxisTag)
    preambles = [item for item in kernel.preambles if item not in before.preambles]
    temporaries = {
        name: item.copy(address_space=loopy.AddressSpace.PRIVATE) if item.address_space is loopy.auto else item
        for name, item in kernel.temporary_variables.items()
    }
    return kernel.copy(
        domains=_apart(kernel),
        instructions=_fetches_first(list(map(restored, kernel.instructions)), originals),
        preambles=preambles,
        temporary_variables=temporaries,
    )
