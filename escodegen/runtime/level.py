"""The plan of a stage for one level of elements, and the same bound to the device."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from escodegen import one_sided_data
from escodegen.mesh.geometry import coordinates
from escodegen.runtime import passes, tasks
from escodegen.runtime.device import Launch
from escodegen.runtime.faces.group import FaceGroup
from escodegen.runtime.problem import Problem
from escodegen.runtime.stage import Call, Exchange, Plan, Steps
from escodegen.runtime.storage import Recorded, Storage


def _timed_source(storage: Storage, problem: Problem, level: int) -> Call:
    layout, domain = storage.layout, storage.layout.domain
    elements = domain.elements[layout.levels[domain.elements] == level]
    nodal = coordinates(domain.mesh.cells, elements, problem.model.operator.nodes)
    points, twins = (array.reshape(domain.dimension, -1) for array in (nodal, one_sided_data.inside(nodal)))
    target = layout.node_addresses("source", elements), layout.field_stride("source"), storage.values["source"]
    return storage.given_data(problem.source, points, twins, *target)


def plan_for(storage: Storage, problem: Problem, groups: Iterable[FaceGroup], level: int) -> Plan:
    """Each of the `groups` goes around those before it."""
    interior, edge = storage.layout.blocks_of(level)
    blocks, needs = range(interior.start, edge.stop), {"computes_flux": storage.values["needs_no_trace"]}
    residual, update = (storage.request(name, *problem.options_of(name)) for name in ("residual", "update"))
    plan = Plan(
        level, blocks, interior, (Call(residual, "residual", blocks),), (Call(update, "update", blocks, needs),)
    )
    if problem.has_timed_source:
        plan = replace(plan, data=(_timed_source(storage, problem, level),))
    for group in groups:
        plan = group.added_to(plan)
    if problem.model.source_gradients:
        gradients = Call(storage.request("source_gradients"), "source_gradients", blocks)
        plan = replace(plan, residual=(*plan.residual, gradients))
    return plan


def _bound(call: Call, storage: Storage) -> Launch:
    return tasks.launch(storage, [call]) if call.fusion else storage.bind(call)


def _exchange(step: Exchange, storage: Storage) -> Callable[..., None]:
    messages, meanwhile = step.connect(step.buffer), step.meanwhile and _bound(step.meanwhile, storage)

    def action(**numbers: float) -> None:
        messages.pack()
        if meanwhile:
            meanwhile(**numbers)
        messages.exchange()

    return action


class Launches:
    """Some steps of a plan, bound once. Calling it takes them."""

    def __init__(self, steps: Steps, storage: Storage) -> None:
        self._storage = storage
        self._switches = {name: 0 for step in steps if isinstance(step, Call) for name in step.switches}
        self._actions: list[tuple[Call | None, Callable[..., None]]] = []
        for step in steps:
            if isinstance(step, Exchange):
                self._actions.append((None, _exchange(step, storage)))
            elif step.work:
                self._actions.append((step, _bound(step, storage)))

    def __call__(self, options: Collection[str] = (), **numbers: float) -> None:
        """`options` names the optional calls that run too."""
        if self._switches:
            numbers |= self._switches | {passes.switch(name): 1 for name in options}
        for call, action in self._actions:
            if call and call.is_optional and call.name not in options:
                continue
            if self._storage.recorded is None:
                action(**numbers)
            else:
                self._storage.recorded.append(Recorded(call, action, numbers))


class Level:
    """`Plan` says what each part does."""

    def __init__(self, plan: Plan, storage: Storage) -> None:
        self.plan = plan = passes.overlapped(plan, storage.layout.width * storage.layout.domain.node_count)
        self.data, self.residual, self.update, self.start, self.share, self.correct = (
            Launches(steps, storage)
            for steps in (plan.data, plan.residual, plan.update, plan.start, plan.share, plan.correct)
        )
