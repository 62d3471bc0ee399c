"""Small changes to correct formulas. Any that is still proved must close its entropy budget in a run.

`python -m tests.custom.mutation FIRST LAST` tries the mutants with those seeds.
"""

import random
import sys
from collections import Counter

import numpy as np
import sympy
from escodegen.examples.own_physics import gas_formulas, water_over_bottom

from escodegen import InputError, Simulation
from escodegen.custom import Magnitude, Named, Physics, System, dot, state_jump
from escodegen.physics.algebra import inputs_of, parts_of, substitute
from escodegen.studies.balance import imbalance, rough_state
from tests.cases import box_case

gravity = water_over_bottom.gravity
WATER = {
    "dimension": 2,
    "fields": ["h", "hu", "hv"],
    "coefficients": ["b"],
    "positive": ["h"],
    "parameters": {"gravity": 2.0},
    "flux": lambda q, n: water_over_bottom.two_point_flux(q, q, n),
    "two_point_flux": water_over_bottom.two_point_flux,
    "nonconservative": lambda own, other, n: [0, *(gravity * own[0] * other[3] * part for part in n)],
    "entropy": water_over_bottom.energy,
    "entropy_flux": lambda q, n: (water_over_bottom.energy(q) + gravity * q[0] ** 2 / 2) * dot(q[1:3], n) / q[0],
    "wave_speed": lambda q, n: Magnitude(dot(q[1:3], n)) / q[0] + sympy.sqrt(gravity * q[0]),
    "reflection": lambda q, n: [q[0], *(q[1 + k] - 2 * dot(q[1:3], n) * n[k] for k in (0, 1))],
}
WAVES = {
    "dimension": 2,
    "fields": ["p", "u", "v"],
    "flux": lambda q, n: [dot(q[1:], n), q[0] * n[0], q[0] * n[1]],
    "two_point_flux": lambda a, b, n: [(dot(a[1:], n) + dot(b[1:], n)) / 2, *((a[0] + b[0]) * k / 2 for k in n)],
    "entropy": lambda q: dot(q, q) / 2,
    "entropy_flux": lambda q, n: q[0] * dot(q[1:], n),
    "wave_speed": lambda q, n: 1 + q[0] ** 2,
    "dissipation": lambda a, b, n: [(1 + a[0] ** 2 + b[0] ** 2) * (y - x) for x, y in zip(a, b, strict=True)],
    "reflection": lambda q, n: [q[0], *(q[1 + k] - 2 * dot(q[1:], n) * n[k] for k in (0, 1))],
    "diffusion": lambda q: [[1 + q[0] ** 2, 0, 0], [0, 2, 0], [0, 0, 2]],
}
DERIVED_FROM = 100_000
"""From this seed on, a mutant is of a system that leaves out all that can be derived."""
SHORT_WATER, SHORT_WAVES = (
    {key: item for key, item in laws.items() if key not in ("two_point_flux", "entropy_flux", "wave_speed")}
    for laws in (WATER, WAVES)
)
SHORT_GAS = {
    "dimension": 2,
    "fields": ["h", "hu", "hv"],
    "positive": ["h"],
    "flux": lambda q, n: [dot(q[1:], n), *(q[1 + k] * dot(q[1:], n) / q[0] + q[0] * n[k] for k in (0, 1))],
    "entropy": lambda q: dot(q[1:], q[1:]) / (2 * q[0]) + q[0] * sympy.log(q[0]),
    "reflection": WATER["reflection"],
}
GAS = {
    "flux": gas_formulas.mean_temperature_flux,
    "dissipation": lambda a, b, n: [(a.sound_speed + b.sound_speed) * part for part in state_jump(a, b)],
    "wall": gas_formulas.dragging_wall,
}


def changed(values, generator):
    """One subexpression of one entry, scaled, shifted, negated, dropped or exchanged for another."""
    values = np.array(values, dtype=object)
    flat = values.reshape(-1)
    place, symbols = generator.randrange(values.size), sorted(inputs_of(sympy.Tuple(*flat)), key=str)
    part = generator.choice([item for item in parts_of([flat[place]]) if not item.is_Number or item == flat[place]])
    other = generator.choice(symbols)
    new = generator.choice(
        [2 * part, part * sympy.Rational(1001, 1000), -part, 0 * part, part + 1, other, part + other / 1000, part**2]
    )
    chosen = slice(None) if generator.random() < 0.3 else slice(place, place + 1)
    flat[chosen] = substitute(flat[chosen], {part: new.definition if isinstance(new, Named) else new})
    return values.tolist()


def family_of(seed):
    return ((WATER, WAVES, GAS) if seed < DERIVED_FROM else (SHORT_WATER, SHORT_WAVES, SHORT_GAS))[seed % 3]


def mutant(seed):
    generator, family = random.Random(seed), family_of(seed)
    role = generator.choice([key for key, item in family.items() if callable(item)])

    def function(*arguments):
        return changed(family[role](*arguments), generator)

    if family is not GAS:
        return System("mutant", **{**family, role: function})
    return Physics(walls={"ymin": function}) if role == "wall" else Physics(**{role: function})


def outcome(seed):
    try:
        physics = mutant(seed)
        verdicts = physics.check(2) if isinstance(physics, Physics) else physics.check()
    except InputError:
        return "refused"
    if doubts := {verdict.outcome for verdict in verdicts} - {"proved"}:
        return next((word for word in ("refuted", "undefined") if word in doubts), "unproved")
    case = box_case(
        [2, 2], "x", 0.03, scheme={"order": 2}, boundary={name: {"type": "wall"} for name in ("ymin", "ymax")}
    )
    if isinstance(physics, System):
        del case["gas"], case["freestream"]
        case["initial"] = {family_of(seed)["fields"][0]: 1}
        case |= {"coefficients": {"b": "0.3*(x < 0.5) + y/5"}} if "coefficients" in family_of(seed) else {}
    simulation = Simulation({**case, "time": {"end": 1, "cfl": 1}}, physics=physics)
    simulation.state = rough_state((4, *simulation.state.shape[1:]))[: len(simulation.state)]
    row = simulation.monitor()
    is_sound = imbalance(row) < 1e-11 and min(row["numerical_dissipation"], row["viscous_dissipation"]) >= 0
    is_sealed = abs(row["boundary_entropy_flow"]) < 1e-11 * (1 + abs(row["entropy_rate"]))
    if is_sound and is_sealed:
        return "proved, and closes"
    # A changed mirror may be a wall that absorbs. Then the walls alone, with their dissipation, must remove entropy.
    is_changed = (
        isinstance(physics, System) and physics._laws.reflection != System("", **family_of(seed))._laws.reflection
    )
    simulation.state = np.broadcast_to(simulation.state[:, :1, :1, :1], simulation.state.shape)
    absorbs = is_changed and simulation.monitor()["entropy_rate"] <= 1e-11
    return "proved, and absorbs" if is_sound and absorbs else f"MISS at seed {seed}"


if __name__ == "__main__":
    print(dict(Counter(map(outcome, range(int(sys.argv[1]), int(sys.argv[2]) + 1)))))
