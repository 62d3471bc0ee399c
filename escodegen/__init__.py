"""A compiler for entropy-stable summation-by-parts kernels, and the Navier–Stokes solver it powers.

The names in `__all__`, the commands and the case keys are the public interface. Other modules are not.
"""

from typing import TYPE_CHECKING, Any

from escodegen.errors import InputError, RunError

if TYPE_CHECKING:
    from escodegen.simulation import Simulation

__all__ = ["InputError", "RunError", "Simulation"]


def __getattr__(name: str) -> Any:
    # Commands that run no case should not wait for OpenCL to load.
    if name == "Simulation":
        from escodegen.simulation import Simulation

        return Simulation
    raise AttributeError(f"module 'escodegen' has no attribute {name!r}")
