"""Prove the symbolic identities, and check the entropy balance on the device; or prove your own formulas."""

import argparse

from escodegen.cli import options as shared
from escodegen.errors import InputError, RunError

TOLERANCES = {"double": 1e-12, "single": 1e-4}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--precision", type=str.lower, choices=list(TOLERANCES), default="double")
    shared.add_device(parser)
    shared.add_physics(parser)
    parser.add_argument("--latex", action="store_true", help="with --physics: print what was derived as LaTeX")


def _of_user(options: argparse.Namespace) -> None:
    from escodegen.custom import System

    physics = shared.physics_of(options)
    assert physics
    if isinstance(physics, System) and (derived := physics.derived(options.latex)):
        print(derived, end="\n\n", flush=True)
    verdicts = physics.check()
    print(*(f"{'% ' * options.latex}{verdict}" for verdict in verdicts), sep="\n")
    if count := sum(not verdict.is_proved for verdict in verdicts):
        raise RunError(f"{count} of {len(verdicts)} claims are not proved")


def main(options: argparse.Namespace) -> None:
    if options.physics:
        _of_user(options)
        return
    if options.latex:
        raise InputError("--latex needs --physics")
    from escodegen.proving import gas_identities as proofs
    from escodegen.studies.balance import device_imbalance

    shared.apply_threads(options)
    failures = []
    for claim, residuals in proofs.claims():
        holds = all(proofs.is_proved(residuals, dimension) for dimension in (2, 3))
        print(f"{'proved' if holds else 'FAILED'}  {claim}", flush=True)
        if not holds:
            failures.append(claim)
    for dimension in () if failures else (2, 3):
        claim = f"entropy balance on the device in {dimension}D, with walls and hanging faces"
        left = device_imbalance(dimension, options.device, options.schedule, options.precision)
        holds = left <= TOLERANCES[options.precision]
        print(f"{'held  ' if holds else 'FAILED'}  {claim}, to {left:.1e} of its terms", flush=True)
        if not holds:
            failures.append(claim)
    if failures:
        raise RunError(f"failed: {'; '.join(failures)}")
