"""A case's expressions in x, y, z and t at a list of points: the data that change with time."""

from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import Skeleton
from escodegen.expressions import Tree
from escodegen.one_sided_data import CELL_NAMES, INSIDE_NAMES
from escodegen.physics import user
from escodegen.physics.algebra import Parameter
from escodegen.physics.equations import Equations


def build(system: Equations, model: Model, schedule: Schedule, stride: int, trees: tuple[Tree, ...]) -> list[Skeleton]:
    kernel = Skeleton("evaluate", model, schedule, over="points")
    coordinates = kernel.argument("coordinates", "x, y and z", ("point", 3)).row()
    (address,) = kernel.argument("addresses", "the first value's place", ("point", 1), True).row()
    values = kernel.flat_view("values")
    variables = dict(zip("xyzt", [*coordinates, Parameter("time")], strict=True))
    twins = kernel.argument("twins", "x, y and z a little inside the element", ("point", 3)).row()
    variables |= dict(zip(INSIDE_NAMES.values(), twins, strict=True))
    within = kernel.argument("cell_twins", "the same, but off the boundary", ("point", 3)).row()
    variables |= dict(zip(CELL_NAMES.values(), within, strict=True))
    targets = [values[address + number * stride] for number in range(len(trees))]
    kernel.assign(targets, [user.formula(tree, variables) for tree in trees])
    return [kernel]
