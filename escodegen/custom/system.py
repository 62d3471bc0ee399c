"""A user's own system of balance laws."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from escodegen.case import reading
from escodegen.case.case import Case, Flow
from escodegen.case.exports import without_case
from escodegen.case.scheme import check_block_size
from escodegen.case.system.equations import SystemEquations
from escodegen.case.system.schema import SystemSchema
from escodegen.case.table import Table
from escodegen.compiler.export import Export, write_kernels
from escodegen.compiler.tuning import Limits, default_schedule
from escodegen.deriving.printing import printed
from escodegen.errors import InputError, suggestion
from escodegen.expressions import argument_name
from escodegen.physics.algebra import Scalar, Vector
from escodegen.physics.laws import Laws
from escodegen.physics.records import UserFormulas, formulas_in
from escodegen.proving import wave_samples
from escodegen.proving.system_claims import ENTROPY_PAIR, of_system
from escodegen.proving.time_limit import OutOfTime, time_limit
from escodegen.proving.verdicts import PROOF_SECONDS, Judge, Verdict
from escodegen.runtime.ranks import Ranks, world
from escodegen.user_formulas import system_record
from escodegen.user_formulas.admission import admitted, admitted_for_export, doubts_in
from escodegen.user_formulas.completion import Completion
from escodegen.user_formulas.freezing import check_declarations, check_values, declared

_COLUMNS = ("time", "dt", "entropy", "entropy_rate", "numerical_dissipation", "boundary_entropy_flow")
OfPair = Callable[[Vector, Vector, Vector], Vector]


def _names(name: str, key: str, given: Any) -> tuple[str, ...]:
    is_word = isinstance(given, str) and len(given) > 1
    if is_word or not hasattr(given, "__iter__") or not all(isinstance(item, str) for item in given):
        raise InputError(f"{name}: {key} = {given!r} must be a list of names")
    return tuple(given)


class System:
    """∂q/∂t + ∇·f(q) + G = ∇·(K ∇w), with the entropy S, its flux F and w = ∂S/∂q.

    The functions take q, which ends with any `coefficients`, and n as sequences. Each is called once, here.
    What is left out is derived when it is first needed. docs/own_physics.md describes them.
    """

    def __init__(
        self,
        name: str,
        *,
        dimension: int,
        fields: Sequence[str],
        flux: Callable[[Vector, Vector], Vector],
        entropy: Callable[[Vector], Scalar],
        entropy_flux: Callable[[Vector, Vector], Scalar] | None = None,
        wave_speed: Callable[[Vector, Vector], Scalar] | None = None,
        two_point_flux: OfPair | None = None,
        reflection: Callable[[Vector, Vector], Vector] | None = None,
        diffusion: Callable[[Vector], Any] | None = None,
        positive: Sequence[str] = (),
        parameters: Mapping[str, float] | None = None,
        allow_unproved: bool = False,
        primitives: Callable[[Vector], Mapping[str, Scalar]] | None = None,
        conserved: Callable[..., Vector] | None = None,
        coefficients: Sequence[str] = (),
        nonconservative: OfPair | None = None,
        dissipation: OfPair | None = None,
    ) -> None:
        if dimension not in (1, 2, 3):
            raise InputError(f"{name}: dimension = {dimension!r} must be 1, 2 or 3")
        fields, coefficients = _names(name, "fields", fields), _names(name, "coefficients", coefficients)
        if not fields or len({*fields, *coefficients} - {*_COLUMNS, "source_entropy_flow"}) != len(
            fields + coefficients
        ):
            raise InputError(
                f"{name}: fields = {[*fields, *coefficients]!r} must differ from each other, and from "
                f"{', '.join(_COLUMNS)}"
            )
        if primitives is None and conserved is not None:
            raise InputError(f"{name}: `conserved` is the inverse of `primitives`; give both, or that one alone")
        self._name, self._allow_unproved = name.replace(":", " "), allow_unproved
        self._judged: dict[tuple[tuple[str, float], ...], list[Verdict]] = {}
        self._parameters = check_values(parameters or {}, is_gas=False)
        functions: dict[str, Any] = {"flux": flux, "entropy": entropy}
        derivable = {"entropy_flux": entropy_flux, "wave_speed": wave_speed}
        optional = {"two_point_flux": two_point_flux, "nonconservative": nonconservative, "dissipation": dissipation}
        others = {"reflection": reflection, "diffusion": diffusion, "primitives": primitives, "conserved": conserved}
        functions |= {k: v for k, v in (derivable | optional | others).items() if v is not None}
        signs = _names(name, "positive", positive)
        written = system_record.written_laws(self._name, int(dimension), fields, coefficients, signs, functions)
        self._check_values = partial(check_declarations, self._name, declared(formulas_in(written).values()))
        self._check_values(self._parameters)
        self._key = system_record.key_of(self._name, written)
        laws = system_record.for_proofs(self._name, written, self._parameters)
        self._completion = completion = Completion(self._name, laws, self._parameters)
        self._laws = completion.laws = system_record.checked(self._name, completion.laws, self._parameters)
        equations = SystemEquations(self._name, self._laws, self._parameters)
        self.schema = SystemSchema(equations, self._key, self._check_values, lambda: self._record)

    @cached_property
    def _record(self) -> Laws:
        return self._completion.finish()

    @cached_property
    def _judge(self) -> Judge:
        return Judge(self._key, self._record, of_system)

    def _verdicts(self, parameters: Mapping[str, float]) -> list[Verdict]:
        if (key := tuple(parameters.items())) not in self._judged:
            self._judged[key] = self._with_waves(parameters)
        return list(self._judged[key])

    def _with_waves(self, parameters: Mapping[str, float]) -> list[Verdict]:
        verdicts, laws = self._judge(parameters), self._record
        arguments = {argument_name(name): value for name, value in parameters.items()}
        with suppress(OutOfTime), time_limit(PROOF_SECONDS):
            if found := wave_samples.outrunning_wave(laws, arguments):
                verdicts.append(Verdict(self._key, "has no wave faster than wave_speed", *found))
            if len(verdicts) > 1 and wave_samples.has_inflection(
                laws, arguments, wave_samples.usual_states(laws, arguments)
            ):
                place = [verdict.claim for verdict in verdicts].index(ENTROPY_PAIR)
                remark = "; ".join(filter(None, [verdicts[place].remark, wave_samples.NOT_CONVEX]))
                verdicts[place] = replace(verdicts[place], remark=remark)
        return verdicts

    def check(self) -> list[Verdict]:
        return self._verdicts(self._parameters)

    def derived(self, latex: bool = False) -> str:
        """The formulas that were left out, as text or as LaTeX."""
        return printed(self._record, self._completion.derived, latex)

    def admit(self, case: Case, flow: Flow, ranks: Ranks) -> tuple[Flow, list[dict[str, Any]]]:
        """For a run's own use: see `UserPhysics`."""
        if len(set(ranks.collect(repr(UserFormulas({self._key: self._record}))))) > 1:
            raise InputError(f"{self._name}: the ranks have different formulas. Give them all the same")
        return flow, admitted(partial(self._verdicts, flow.equations.user_parameters), self._allow_unproved, ranks)

    def admit_values(self, values: Mapping[str, float], ranks: Ranks) -> None:
        """Likewise."""
        self._check_values(values := check_values(values, is_gas=False))
        if not self._allow_unproved:
            admitted(lambda: [] if self._judge.covers(values) else self._verdicts(values), False, ranks)

    doubts = staticmethod(doubts_in)

    def for_export(self, scheme: Table, kinds: Sequence[str] | None) -> Export:
        """For the use of `escodegen generate`."""
        model, usual = self.schema.scheme(scheme), (["wall"] if self._laws.reflection else []) + ["given"]
        check_block_size(scheme, model, model.dimension)
        for kind in set(kinds or ()) - {*usual, "outflow"}:
            known = suggestion(kind, [*usual, "outflow"])
            raise InputError(f"--boundary {kind!r} is not an option for {self._name}. {known}")
        verdicts = admitted_for_export(self.check, self._allow_unproved, world())
        return without_case(
            model, {kind: kind for kind in kinds or usual}, self._laws.names, self._parameters, verdicts
        )

    def generate(self, scheme: Mapping[str, Any], output: "str | os.PathLike[str]", target: str = "cpu") -> None:
        """Write what `escodegen generate` does, with the verdicts. `scheme` is like a case's table."""
        table = Table(self._name, "scheme", reading.plain(scheme), {})
        export = self.for_export(
            table.allow("order", "operator", "points", "volume", "dissipation", "precision", "shock_capturing"), None
        )
        write_kernels(Path(output), export, default_schedule(target, export.model, Limits()))
