"""Prove the symbolic identities, and check the entropy balance on the device."""

import argparse

from escodegen.cli import options as shared
from escodegen.errors import RunError

TOLERANCES = {"double": 1e-12, "single": 1e-4}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--precision", type=str.lower, choices=list(TOLERANCES), default="double")
    shared.add_device(parser)


def main(options: argparse.Namespace) -> None:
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
        claim = f"entropy balance on the device in {dimension}D"
        left = device_imbalance(dimension, options.device, options.schedule, options.precision)
        holds = left <= TOLERANCES[options.precision]
        print(f"{'held  ' if holds else 'FAILED'}  {claim}, to {left:.1e} of its terms", flush=True)
        if not holds:
            failures.append(claim)
    if failures:
        raise RunError(f"failed: {'; '.join(failures)}")
