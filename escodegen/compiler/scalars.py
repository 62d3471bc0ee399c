"""What each number that a kernel takes means, for a host of one's own."""

from escodegen.expressions import GIVEN

PER_LAUNCH = {
    "keep": "the share of the old increment that this stage keeps",
    "dt": "the time step",
    "advance": "this stage adds advance * increment / J to the state",
    "first_block": "the first block to work on",
    "end_block": "one past the last block to work on",
    "point_count": "the boundary's points",
    "share": "the share of the present value in the running mean: 1 - exp(-dt / averaging time)",
}
_MEANINGS = PER_LAUNCH | {
    "gamma": "the ratio of specific heats",
    "gas_constant": "R, in p = rho R T",
    "prandtl": "the Prandtl number",
    "turbulent_prandtl": "the Prandtl number of the eddy viscosity",
    "viscosity": "the dynamic viscosity; with Sutherland's law, that at sutherland_temperature",
    "sutherland_temperature": "the temperature at which Sutherland's law gives `viscosity`",
    "sutherland_constant": "the constant temperature in Sutherland's law",
    "reference_density": "the free stream's density, or the first state's mean; it sets the zero of the entropy",
    "reference_temperature": "the free stream's temperature, or the first state's mean",
    "interface_penalty": "the strength of the viscous penalty between elements",
    "penalty": "the strength of this boundary's viscous penalty",
    "boundary_area": "the area of this whole boundary",
    "low_mach_floor": "the least Mach number by which the low-Mach dissipation is scaled",
    "drive": "the force on each volume that holds the bulk velocity",
    "convective_factor": "the operator's stable 1/dt for a unit wave speed",
    "viscous_factor": "the operator's stable 1/dt for a unit diffusivity",
    "wall_factor": "the same for the penalty at walls",
    "blending_factor": "what subcells add to convective_factor, for a blending of 1",
    "damping_factor": "the stable 1/dt for a sponge of unit strength",
}
_NUMBERED = {
    "field_scale": "the usual size of field or tracer {}",
    "schmidt": "the Schmidt number of tracer {}",
    "number": "constant {} of the case's source formulas",
}
FACE_WEIGHTS = {
    "meaning": [
        "the share of the jump that the gradient takes in, and of this side's viscous flux in the face's",
        "the share of this side's viscous flux that goes into its trace",
        "1 where this side computes the inviscid flux for both, and so puts that into its trace too",
    ],
    "inside": [0.5, 0.5, 0.0],
    "boundary": [0.0, 1.0, 0.0],
}


def meaning_of(name: str) -> str:
    if name.endswith(GIVEN):
        return f"the parameter {name.removesuffix(GIVEN)} of the user's formulas"
    stem, _, number = name.rpartition("_")
    return _MEANINGS[name] if name in _MEANINGS else _NUMBERED[stem].format(number)
