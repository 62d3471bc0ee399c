"""The derivatives that a source reads, between the two halves of a stage. They are those of the viscous terms.

`update` cannot take them itself, since by then its neighbours' states are changing.
"""

from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import Skeleton
from escodegen.physics.equations import Equations

from .element import Element
from .gradient import case_gradient


def build(system: Equations, model: Model, schedule: Schedule) -> list[Skeleton]:
    element = Element(kernel := Skeleton("source_gradients", model, schedule), system)
    kernel.phase("Jumps: the variables whose gradient is taken, at the nodes and across the faces")
    gradient, metrics, inverse_jacobian = case_gradient(element), element.metrics(), element.inverse_jacobian()
    kernel.phase("Nodes: the derivatives")
    with kernel.parallel("node", element.node_count) as node:
        known = system.diffusion.case_gradients(element.state.row(node), gradient.at(node, metrics, inverse_jacobian))
        kernel.assign(element.source_gradients.row(node), [known[name] for name in model.source_gradients])
    return [kernel]
