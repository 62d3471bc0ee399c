"""The [scheme] table."""

from collections.abc import Mapping
from typing import Any

from escodegen.case.table import Table
from escodegen.compiler import Model
from escodegen.sbp.finite_difference import CLOSURE_ROWS
from escodegen.sbp.given import given_operator

SCHEME_KEYS = (
    *("order", "operator", "points", "flux", "volume", "dissipation"),
    *("interface_penalty", "ldg_bias", "shock_capturing", "precision"),
)
FLUXES = ("ismail-roe", "chandrashekar", "ranocha")
VOLUMES = ("flux-differencing", "adaptive")
DISSIPATIONS = ("characteristic", "lax-friedrichs", "none", "low-mach")
PRECISIONS = ("double", "single")
HIGHEST_ORDER = 10
MOST_POINTS = {2: 256, 3: 32}
"""By dimension. A kernel's tables of face points must fit a GPU's 64 KiB of constant memory."""


def _numbers(table: Table, key: str, length: int | None = None) -> tuple[float, ...]:
    items = table.items(key, length)
    return tuple(items.number(place) for place in items.values)


def _given(scheme: Table) -> tuple[int, tuple[Any, ...]]:
    for key in ("order", "points"):
        scheme.at_most_one("operator", key)
    table = scheme.table("operator").allow("nodes", "P", "Q")
    nodes = _numbers(table, "nodes")
    size = len(nodes)
    if not 2 <= size <= MOST_POINTS[2]:
        raise table.error("nodes", f"must have from 2 to {MOST_POINTS[2]} entries")

    def matrix(key: str) -> tuple[tuple[float, ...], ...]:
        rows = table.items(key, size)
        return tuple(_numbers(rows, place, size) for place in rows.values)

    if isinstance(table.items("P", size).get("0"), list):
        norm = matrix("P")
        if any(value for i, row in enumerate(norm) for value in row[:i] + row[i + 1 :]):
            raise table.error("P", "must be diagonal")
        weights = tuple(row[i] for i, row in enumerate(norm))
    else:
        weights = _numbers(table, "P")
    stiffness = matrix("Q")
    with scheme.blaming("operator"):
        return given_operator(nodes, weights, stiffness).degree, ("given", nodes, weights, stiffness)


def _operator(scheme: Table) -> tuple[int, tuple[Any, ...]]:
    """The model's order and family."""
    if isinstance(scheme.get("operator", None), Mapping):
        return _given(scheme)
    if scheme.choice("operator", ("lgl", "fd"), "lgl") == "lgl":
        if "points" in scheme:
            raise scheme.error("points", 'has no effect without scheme.operator = "fd"')
        return scheme.integer("order", 3, most=HIGHEST_ORDER), ()
    order = scheme.integer("order", 4)
    if order not in CLOSURE_ROWS:
        raise scheme.error("order", "must be 2, 4 or 6 for finite differences")
    return order, ("fd", scheme.integer("points", 16, least=2 * CLOSURE_ROWS[order], most=MOST_POINTS[2]))


def read_scheme(scheme: Table) -> Model:
    """The model's dimension, viscosity and source are settled later, with the mesh."""
    order, family = _operator(scheme)
    capturing = scheme.get("shock_capturing", False)
    if isinstance(capturing, str) and capturing.strip().lower() == "positivity":
        capturing = "positivity"
    elif not isinstance(capturing, bool):
        raise scheme.error("shock_capturing", 'must be true or false, or "positivity"')
    model = Model(
        dimension=3,
        order=order,
        flux=scheme.choice("flux", FLUXES, FLUXES[0]),
        dissipation=scheme.choice("dissipation", DISSIPATIONS, DISSIPATIONS[0]),
        precision=scheme.choice("precision", PRECISIONS, PRECISIONS[0]),
        family=family,
        captures_shocks=capturing is True,
        only_limits=capturing == "positivity",
        is_adaptive=scheme.choice("volume", VOLUMES, VOLUMES[0]) == "adaptive",
    )
    if model.is_adaptive and not model.operator.is_spectral:
        raise scheme.error("volume", "needs polynomial elements: finite differences have too few pairs for it to pay")
    if model.captures_shocks and not model.operator.is_spectral:
        raise scheme.error("shock_capturing", "needs polynomial elements, since its indicator reads their modes")
    return model


def check_block_size(scheme: Table, model: Model, dimension: int) -> None:
    if model.operator.size > MOST_POINTS[dimension]:
        problem = f"gives more than the {MOST_POINTS[dimension]} points a side allowed in {dimension}D; use more blocks"
        raise scheme.error("points" if "points" in scheme else "operator", problem)
