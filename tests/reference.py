"""The scheme in NumPy on a mapped box, from the paper's matrices. It shares no code with the package.

Arrays are (cell along x, …, node along x, …, component). The gas has γ = 1.4, R = 1 and Pr = 0.72.
"""

import numpy as np
from numpy.polynomial import Legendre

GAMMA, PRANDTL, C_P = 1.4, 0.72, 3.5


def operator(order):
    polynomial = Legendre.basis(order)
    nodes = np.concatenate([[-1], polynomial.deriv().roots().real, [1]])
    values = polynomial(nodes)
    derivative = values[:, None] / values / (nodes[:, None] - nodes + np.eye(order + 1)) - np.eye(order + 1)
    return 2 / (order * (order + 1) * values**2), derivative - np.diag(derivative.sum(axis=1))


def dot(a, b):
    return (a * b).sum(axis=-1, keepdims=True)


def join(*parts):
    return np.concatenate(parts, axis=-1)


def primitive(q):
    u = q[..., 1:-1] / q[..., :1]
    return q[..., :1], u, (GAMMA - 1) * (q[..., -1:] / q[..., :1] - dot(u, u) / 2)


def entropy_variables(q):
    rho, u, T = primitive(q)
    return join(C_P - np.log(T) / (GAMMA - 1) + np.log(rho) - dot(u, u) / (2 * T), u / T, -1 / T)


def log_mean(a, b):
    ratio = np.where(a == b, 1, (b - a) / a)
    return np.where(a == b, a, a * ratio / np.log1p(ratio))


def hat_state(left, right):
    (ra, ua, Ta), (rb, ub, Tb) = primitive(left), primitive(right)
    za, zb = Ta**-0.5, Tb**-0.5
    z, y, y_log = (za + zb) / 2, (ra / za + rb / zb) / 2, log_mean(ra / za, rb / zb)
    h = (GAMMA + 1) / (2 * (GAMMA - 1) * z * log_mean(za, zb)) + y / (2 * z**2 * y_log)
    return z * y_log, (za * ua + zb * ub) / (2 * z), y / z, h


def ismail_roe(left, right, n):
    rho, u, p, h = hat_state(left, right)
    mass = rho * dot(u, n)
    return join(mass, mass * u + p * n, mass * (h + dot(u, u) / 2))


def interface_flux(left, right, n):
    rho, u, p, h = hat_state(left, right)
    c, k, un, one = np.sqrt((GAMMA - 1) * h), dot(u, u) / 2, dot(u, n), np.ones_like(rho)
    waves = [(un + s * c, join(one, u + s * c * n, h + k + s * c * un), rho / (2 * GAMMA)) for s in (1, -1)]
    waves.append((un, join(one, u, k), rho * (GAMMA - 1) / GAMMA))
    for tangent in np.moveaxis(np.linalg.svd(n[..., None, :])[2], -2, 0)[1:]:
        waves.append((un, join(0 * one, tangent, dot(u, tangent)), p))
    change = entropy_variables(right) - entropy_variables(left)
    return ismail_roe(left, right, n) - sum(np.abs(speed) * scale * v * dot(v, change) for speed, v, scale in waves) / 2


def viscous_matrices(u, T, mu):
    """ĉ as (…, i, j, row, column)."""
    delta = np.eye(u.shape[-1])
    stress = sum(w * np.einsum(f"{s}->ijab", delta, delta) for w, s in ((1, "ij,ab"), (1, "ib,ja"), (-2 / 3, "ia,jb")))
    rows = np.concatenate([0 * u[..., None, :], np.broadcast_to(delta, (*u.shape, len(delta))), u[..., None, :]], -2)
    result = np.einsum("...,ijab,...ra,...cb->...ijrc", mu * T[..., 0], stress, rows, rows)
    result[..., -1, -1] += (mu * C_P / PRANDTL * T**2)[..., None] * delta
    return result


def _wall_terms(wall, q, theta, flux, n, L, mu):
    """w* and f^V*."""
    (_, u, T), w = primitive(q), entropy_variables(q)
    u_wall, g = np.array(wall.get("velocity", 0.0)) + 0 * u, wall.get("heat_entropy_flow", 0.0)
    pen = -wall.get("penalty", 1) * L * mu * (u - u_wall + n * dot(n, u - u_wall) / 3) / T
    if wall["type"] == "slip":
        return w - join(0 * T, n * dot(u, n) / T, 0 * T), join(0 * T, n * dot(n, flux[..., 1:-1]), 0 * T)
    if "temperature" in wall:
        T_wall = wall["temperature"] + 0 * T
        star = join(w[..., :1], u_wall / T_wall, -1 / T_wall)
        pull = np.einsum("...i,...j,...ijrc,...c->...r", n, n, viscous_matrices(u_wall, T_wall, mu), star - w)
        return star, flux + wall.get("penalty", 1) * L * pull
    if wall.get("method") == "conservative":
        traction = flux[..., 1:-1] + pen
        energy = dot(u_wall, traction) - mu * C_P / PRANDTL * T * g
        return join(w[..., :1], u_wall / T, -1 / T), join(0 * T, traction, energy)
    theta = theta.copy()
    theta[..., -1] -= n * (g / T + dot(n, theta[..., -1]))
    return w, np.einsum("...i,...ijrc,...jc->...r", n, viscous_matrices(u, T, mu), theta) + join(0 * T, pen, 0 * T)


def residual(x, q, mu, alpha, beta, walls):
    """dq/dt. An axis without entries in `walls` is periodic."""
    dimension = x.shape[-1]
    weights, D = operator(x.shape[-2] - 1)
    axes = range(dimension)

    def d(values, a):
        return np.moveaxis(np.tensordot(D, values, (1, dimension + a)), 0, dimension + a)

    x = x - x.mean(axis=tuple(dimension + a for a in axes), keepdims=True)
    J = np.linalg.det(np.stack([d(x, a) for a in axes], axis=-1))[..., None]
    if dimension == 2:
        Ja = [d(x, 1)[..., ::-1] * [1, -1], d(x, 0)[..., ::-1] * [-1, 1]]
    else:
        m, following = np.roll(x, -1, axis=-1), np.roll(x, -2, axis=-1)
        V = [(m * d(following, c) - following * d(m, c)) / 2 for c in axes]
        Ja = [d(V[(a + 2) % 3], (a + 1) % 3) - d(V[(a + 1) % 3], (a + 2) % 3) for a in axes]

    def faces():
        for a, sign in ((a, sign) for a in axes for sign in (-1, 1)):
            own, other = ((slice(None),) * (dimension + a) + (end,) for end in (-(sign > 0), -(sign < 0)))
            area = np.linalg.norm(Ja[a][own], axis=-1, keepdims=True)
            outermost = (slice(None),) * a + (-(sign > 0),)

            def across(values, a=a, sign=sign, other=other):
                return np.roll(values[other], -sign, axis=a)

            wall = walls.get("xyz"[a] + ("min", "max")[sign > 0])
            yield own, across, sign * Ja[a][own] / area, area / weights[0], sign, wall, outermost

    w = entropy_variables(q)
    local = sum(Ja[a][..., None] * d(w, a)[..., None, :] for a in axes) / J[..., None]
    theta = local.copy()
    for own, across, n, lift, sign, wall, at in faces():
        star = w[own] + (1 + beta * sign) * (across(w) - w[own]) / 2
        if wall:
            star[at] = _wall_terms(wall, q[own], local[own], 0 * w[own], n, lift / J[own], mu)[0][at]
        theta[own] += (lift / J[own] * n)[..., None] * (star - w[own])[..., None, :]

    c_hat = viscous_matrices(*primitive(q)[1:], mu)
    viscous = np.einsum("...ijrc,...jc->...ir", c_hat, theta)
    rate = sum(d(np.einsum("...i,...ir->...r", Ja[a], viscous), a) for a in axes)
    for a in axes:
        for k in range(len(D)):
            q_k, Ja_k = (np.take(values, [k], axis=dimension + a) for values in (q, Ja[a]))
            column = D[:, k].reshape(-1, *(1,) * (dimension - a))
            rate -= 2 * column * ismail_roe(q, q_k + 0 * q, (Ja[a] + Ja_k) / 2)
    for own, across, n, lift, sign, wall, at in faces():
        inner, outer = (np.einsum("...i,...ir->...r", n, values) for values in (viscous[own], across(viscous)))
        pull = np.einsum("...i,...j,...ijrc,...c->...r", n, n, c_hat[own] + across(c_hat), across(w) - w[own]) / 2
        star = inner + (1 - beta * sign) * (outer - inner) / 2 + alpha * lift * (1 / J[own] + 1 / across(J)) / 2 * pull
        outside = across(q)
        if wall:
            star[at] = _wall_terms(wall, q[own], theta[own], inner, n, lift / J[own], mu)[1][at]
            outside[at] = (q[own] - 2 * join(0 * lift, n * dot(n, q[own][..., 1:-1]), 0 * lift))[at]
        rate[own] += lift * (ismail_roe(q[own], q[own], n) - interface_flux(q[own], outside, n) + star - inner)
    return rate / J


def spalart_allmaras(density, mu, nu, distance, vorticity, slope, density_slope):
    """The eddy viscosity, the diffusivity and the source of ρν̃ at one point, by ICCFD7-1902's equations 1 to 14."""
    cb1, cb2, sigma, kappa, ct3 = 0.1355, 0.622, 2 / 3, 0.41, 1.2
    cw1, chi = cb1 / kappa**2 + (1 + cb2) / sigma, density * nu / mu
    if nu < 0:
        eddy, fn = 0.0, (16 + chi**3) / (16 - chi**3)
        net = cb1 * (1 - ct3) * vorticity * nu + cw1 * (nu / distance) ** 2
    else:
        fv1, fn, ft2 = chi**3 / (chi**3 + 7.1**3), 1.0, ct3 * np.exp(-0.5 * chi**2)
        eddy, bar = density * nu * fv1, nu / (kappa * distance) ** 2 * (1 - chi / (1 + chi * fv1))
        if bar < -0.7 * vorticity:
            bar = vorticity * (0.49 * vorticity + 0.9 * bar) / (-0.5 * vorticity - bar)
        tilde = vorticity + bar
        r = min(nu / (tilde * (kappa * distance) ** 2), 10) if tilde else 10
        g = r + 0.3 * (r**6 - r)
        fw = g * (65 / (g**6 + 64)) ** (1 / 6)
        net = cb1 * (1 - ft2) * tilde * nu - (cw1 * fw - cb1 / kappa**2 * ft2) * (nu / distance) ** 2
    diffusivity = (mu + density * nu * fn) / sigma
    return (
        eddy,
        diffusivity,
        density * (net + cb2 / sigma * slope @ slope) - diffusivity / density * density_slope @ slope,
    )
