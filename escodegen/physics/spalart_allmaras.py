"""The Spalart–Allmaras model of turbulence, in the negative form of Allmaras, Johnson and Spalart (ICCFD7-1902, 2012).

It has f_t2 and no trip term. The names are the paper's. Where ν̃ < 0, as on a coarse mesh at the edge of a boundary
layer, there is no eddy viscosity, and the source leads back to zero.
"""

from escodegen import expressions
from escodegen.expressions import Tree
from escodegen.physics.carried import Carried

NU_TILDE, WALL_DISTANCE, TURBULENT_PRANDTL = "nu_tilde", "wall_distance", "turbulent_prandtl"
CONSTANTS = {"c_b1": 0.1355, "c_b2": 0.622, "sigma": 2 / 3, "kappa": 0.41, "c_w2": 0.3, "c_w3": 2.0, "c_v1": 7.1}
CONSTANTS |= {"c_v2": 0.7, "c_v3": 0.9, "c_t3": 1.2, "c_t4": 0.5, "c_n1": 16.0, "r_lim": 10.0}
CONSTANTS["c_w1"] = CONSTANTS["c_b1"] / CONSTANTS["kappa"] ** 2 + (1 + CONSTANTS["c_b2"]) / CONSTANTS["sigma"]

_TRANSPORT = {
    "chi": "rho * nu_tilde / mu",
    "chi_above": "max(chi, 0)",
    "chi_below": "min(chi, 0)",
    "f_v1": "chi_above^3 / (chi_above^3 + c_v1^3)",
    "f_n": "(c_n1 + chi_below^3) / (c_n1 - chi_below^3)",
    "diffusivity": "mu * (1 + chi * f_n) * (1 / sigma)",
    "mu_t": "mu * chi_above * f_v1",
}
_SOURCE = {
    # The wall's own nodes take the limit, below.
    "d": "where(wall_distance > 0, wall_distance, 1)",
    "slope": "nu_tilde / d",
    "mixing_rate": "slope / d * (1 / kappa^2)",
    "f_v2": "1 - chi_above / (1 + chi_above * f_v1)",
    "f_t2": "c_t3 * exp(-c_t4 * min(chi_above, 12)^2)",
    "S_bar": "mixing_rate * f_v2",
    "S_low": "S * (c_v2^2 * S + c_v3 * S_bar) / ((c_v3 - 2 * c_v2) * S - S_bar)",
    "S_tilde": "S + where(S_bar < -c_v2 * S, S_low, S_bar)",
    "r": "where(abs(mixing_rate) < r_lim * S_tilde, abs(mixing_rate) / S_tilde, r_lim)",
    "g": "r + c_w2 * ((r^3)^2 - r)",
    "f_w": "g * ((1 + c_w3^6) / ((g^3)^2 + c_w3^6))^(1 / 6)",
    "above": "c_b1 * (1 - f_t2) * S_tilde * nu_tilde - (c_w1 * f_w - c_b1 / kappa^2 * f_t2) * slope^2",
    "below": "c_b1 * (1 - c_t3) * S * nu_tilde + c_w1 * slope^2",
    "inside": "where(nu_tilde < 0, below, above) + c_b2 / sigma * steepness",
    # Towards a wall ν̃/d → |∇ν̃|, r → 1 and χ → 0. The term in χ keeps this sink from dragging a coarse cell's wall
    # node to χ = −1.3, where hardly any diffusivity is left to hold it.
    "on_wall": "-(1 + 2 * chi / (1 + chi_above)) * steepness * (1 / sigma)",
    "source": "rho * where(wall_distance > 0, inside, on_wall) - diffusivity / rho * against_density",
}


def _formula(steps: dict[str, str], result: str) -> Tree:
    state = (*expressions.STATE_NAMES, NU_TILDE)
    variables = (*state, *expressions.derivative_names(state), "mu", WALL_DISTANCE)
    return expressions.parse_steps(steps | {"result": result}, variables, CONSTANTS)


def spalart_allmaras(dimension: int) -> Carried:
    axes, curl = "xyz"[:dimension], ("dv_dx - du_dy", "dw_dy - dv_dz", "du_dz - dw_dx")
    gradients = {
        "S": f"abs({curl[0]})" if dimension == 2 else f"sqrt({' + '.join(f'({part})^2' for part in curl)})",
        "steepness": " + ".join(f"dnu_tilde_d{axis}^2" for axis in axes),
        "against_density": " + ".join(f"drho_d{axis} * dnu_tilde_d{axis}" for axis in axes),
    }
    source = _formula(_TRANSPORT | gradients | _SOURCE, "source")
    return Carried(
        NU_TILDE, _formula(_TRANSPORT, "diffusivity"), source, _formula(_TRANSPORT, "mu_t"), TURBULENT_PRANDTL
    )
