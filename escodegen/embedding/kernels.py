"""`escodegen.Kernels`."""

from collections.abc import Iterator, Mapping
from typing import Any

from escodegen.case.reading import plain
from escodegen.compiler.folders import import_loopy
from escodegen.compiler.tuning import Limits, default_schedule
from escodegen.embedding.choices import chosen
from escodegen.errors import InputError, suggestion

_SCHEME_KEYS = ("flux", "volume", "dissipation", "precision", "shock_capturing", "operator", "points")


class Kernels(Mapping[str, Any]):
    """Each kernel's name, and its loopy `TranslationUnit`, which is made when it is first asked for.

    The arguments are the options of `escodegen generate`, and `scheme` takes more keys of a case's [scheme]. The
    boundary's kernels are those of one kind: by default a wall's.
    """

    def __init__(
        self,
        order: int = 3,
        dim: int | None = None,
        target: str = "cpu",
        physics: Any = None,
        *,
        euler: bool = False,
        boundary: str | None = None,
        width: int = 8,
        **scheme: Any,
    ) -> None:
        for name, value, allowed in (
            ("dim", dim, (None, 1, 2, 3) if physics else (None, 2, 3)),
            ("width", width, (2, 4, 8, 16)),
        ):
            if value not in allowed:
                raise InputError(f"{name} = {value!r} must be one of {', '.join(map(str, filter(None, allowed)))}")
        for key in scheme.keys() - set(_SCHEME_KEYS):
            raise InputError(f"Kernels takes no {key!r}. {suggestion(key, _SCHEME_KEYS)}")
        export = chosen(plain({"order": order, **scheme}), dim, euler, [boundary] if boundary else None, physics)
        requests = export.requests(default_schedule(target, export.model, Limits(width)))
        own = [name for name in export.boundary_kinds if name.startswith("own_") and not boundary]
        requests["boundary"] = requests[f"boundary_{[*own, *export.boundary_kinds][0]}"]
        import_loopy()
        from escodegen.compiler.driver import skeletons

        self._parts = {
            part.name: part
            for name in ("residual", "update", "step_limit", "boundary")
            for part in skeletons(requests[name])
        }
        self._units: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        from escodegen.compiler.driver import loopy_unit

        if name not in self._units:
            self._units[name] = loopy_unit(self._parts[name])
        return self._units[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)
