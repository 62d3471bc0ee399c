"""From pointwise formulas and loop templates to OpenCL C.

Importing this package costs nothing: sympy and loopy are loaded only when the cache has no answer.
"""

from escodegen.compiler.cache import compiled
from escodegen.compiler.records import Argument, Kernel, Model, Program, Request, Schedule

__all__ = ["Argument", "Kernel", "Model", "Program", "Request", "Schedule", "compiled"]
