"""What `escodegen mesh` says of a mesh."""

from typing import Any

import numpy as np

from escodegen.mesh import geometry
from escodegen.mesh.mesh import Mesh
from escodegen.sbp import lobatto, tensor


def summary(mesh: Mesh) -> dict[str, Any]:
    return survey(mesh)[0]


def area(mesh: Mesh, faces: np.ndarray) -> float:
    dimension, operator, total = mesh.dimension, lobatto(mesh.cells.size + 1), 0.0
    for part in geometry.chunks(len(faces), operator.size**dimension):
        elements, sides = np.divmod(faces[part], 2 * dimension)
        vectors = geometry.metrics(mesh.cells, elements, operator).contravariant
        own = vectors[
            np.arange(len(sides))[:, None], sides[:, None] // 2, tensor.face_nodes(operator.size, dimension)[sides]
        ]
        total += float(np.sum(np.linalg.norm(own, axis=-1) @ operator.product_weights(dimension - 1)))
    return total


def survey(mesh: Mesh) -> tuple[dict[str, Any], np.ndarray]:
    """The summary, and for each element the lesser of its Jacobian ratio and its orthogonality."""
    cells, dimension = mesh.cells, mesh.dimension
    order = cells.size - 1
    # This many Lobatto nodes integrate the Jacobian of the file's own polynomials exactly.
    operator = lobatto(max(order, (dimension * order + 3) // 2 if order > 1 or dimension > 2 else 1))
    weights = operator.product_weights(dimension)
    volume, thickness, aspect = 0.0, np.inf, 1.0
    evenness, alignment = np.empty((2, mesh.element_count))
    for part in geometry.chunks(mesh.element_count, len(weights)):
        metrics = geometry.metrics(cells, np.arange(part.start, part.stop), operator)
        jacobian, areas = metrics.jacobian, np.linalg.norm(metrics.contravariant, axis=-1)
        widths = 2 * jacobian[:, None] / areas
        volume += float(np.sum(jacobian @ weights))
        evenness[part] = jacobian.min(axis=1) / jacobian.max(axis=1)
        thickness = min(thickness, widths.min())
        aspect = max(aspect, (widths.max(axis=1) / widths.min(axis=1)).max())
        alignment[part] = (jacobian ** (dimension - 1) / areas.prod(axis=1)).min(axis=1)
    graph = mesh.graph
    facts = {
        "dimension": dimension,
        "elements": mesh.element_count,
        **({"split": cells.split} if cells.split else {}),
        "geometry_order": order,
        "volume": volume,
        "boundaries": {name: len(faces) for name, faces in graph.boundaries.items()},
        "boundary_areas": {name: float(f"{area(mesh, faces):.6g}") for name, faces in graph.boundaries.items()},
        "periodic_faces": int(np.sum((graph.group >= 0) & (graph.partner >= 0))),
        **({"hanging_faces": len(graph.small_faces)} if cells.has_hanging_faces else {}),
        "reoriented_elements": mesh.reoriented,
        "quality": {
            "min_jacobian_ratio": float(evenness.min()),
            "min_orthogonality": float(alignment.min(initial=1)),
            "min_thickness": float(thickness),
            "max_aspect_ratio": float(aspect),
        },
    }
    return facts, np.minimum(evenness, alignment)
