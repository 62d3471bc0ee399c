"""Keys that are each valid, but that together do nothing, or probably not what was meant."""

import json
from collections.abc import Iterator

from escodegen import expressions
from escodegen.case import exact
from escodegen.case.case import Case, Flow
from escodegen.case.table import idle
from escodegen.mesh.outline import Outline


def _without_effect(case: Case, flow: Flow) -> Iterator[str]:
    root = case.root
    yield from case.remarks(flow)
    if flow.model.viscosity is None:
        yield from idle(root.table("scheme"), ("interface_penalty", "ldg_bias"), "without viscosity")
        for name in flow.model.tracers:
            yield from idle(root.table("tracers").table(name), ("schmidt",), "without viscosity")
        for name in flow.boundaries:
            yield from idle(root.table("boundary").table(name), ("method", "penalty"), "without viscosity")
    if box := case.mesh.box:
        if box.periodic and not case.mesh.use_file_periodicity:
            yield root.table("mesh").about("periodic", "has no effect on mesh.box.periodic")
        if any(expressions.depends_on(tree, "t") for tree in box.trees):
            yield root.table("mesh").table("box").about("map", "is taken at t = 0, since the mesh does not move")


def _faces(case: Case, flow: Flow, outline: Outline) -> Iterator[str]:
    yield from (f"{case.mesh.file or case.root.source}: {remark}" for remark in outline.remarks)
    if flow.model.order > 1 and (faceted := [name for name in outline.faceted if name not in case.mesh.changes.curved]):
        names, key = ", ".join(map(repr, faceted)), json.dumps(faceted, ensure_ascii=False)
        yield (
            f"{case.root.source}: {names} looks like a curve made of straight faces. At a high order the flow follows "
            f"each facet, and the loads are wrong: set mesh.curve = {key}"
        )
    for name in flow.boundaries:
        opening = f"{case.root.source}: [boundary.{name}]:"
        if joined := sum(join.count * join.names.count(name) for join in outline.joins):
            remedy = "Remove the periodicity from the file" if case.mesh.pairs else "Set mesh.periodic = false"
            yield (
                f"{opening} {joined:,} of its {joined + outline.boundaries[name]:,} faces were joined as "
                f"periodic, as the mesh file says, and take no condition. {remedy} to prevent that"
            )
        if inside := outline.inside.get(name):
            yield f"{opening} {inside:,} of its faces are inside the fluid, where only a wall's condition holds"


def cautions(case: Case, flow: Flow, outline: Outline) -> list[str]:
    return [
        *_faces(case, flow, outline),
        *_without_effect(case, flow),
        *exact.cautions(case.root, flow.exact, flow.sources),
    ]
