"""How a CPU's kernel spells its addresses and its reciprocals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from loopy.target.c.codegen.expression import CExpressionToCodeMapper
from pymbolic.mapper.stringifier import PREC_NONE, PREC_SUM
from pymbolic.primitives import Product, Sum, Variable, is_constant

from escodegen.compiler.records import Schedule

ESTIMATES = """#ifndef reciprocal
#if defined(__clang__) && defined(__AVX512F__)
#define reciprocal(x) from_estimate(x)
static inline __attribute__ ((overloadable)) double from_estimate(double x) { return 1 / x; }
static inline __attribute__ ((overloadable, always_inline, min_vector_width(512))) double8 from_estimate(double8 x)
{
  // Two of Newton's steps take the estimate's 14 bits to 53. The table keeps an estimate of zero or infinity.
  double8 const first = __builtin_ia32_rcp14pd512_mask(x, x, 255), second = first + first * (1 - x * first);
  return __builtin_ia32_fixupimmpd512_mask(second + second * (1 - x * second), first, (long8) 0x110100, 0, 255, 4);
}
#else
#define reciprocal(x) (1 / (x))
#endif
#endif
"""


def _terms(index: Any, factor: int = 1) -> Iterator[Any]:
    """What adds up to `factor` times `index`."""
    parts: Any = getattr(index, "children", ())
    if isinstance(index, Sum) and not all(isinstance(part, Variable) for part in parts):
        for part in parts:
            yield from _terms(part, factor)
    elif isinstance(index, Product) and is_constant(parts[0]):
        yield from _terms(parts[1] if len(parts) == 2 else Product(parts[1:]), factor * int(parts[0]))
    else:
        yield factor * int(index) if is_constant(index) else index if factor == 1 else Product((factor, index))


class _ForCpu(CExpressionToCodeMapper):
    def map_subscript(self, expr: Any, enclosing_prec: int) -> str:
        """As (array + what varies)[constant]. From one sum, LLVM 14 computes every address anew."""
        terms = list(_terms(expr.index))
        varying = [self.rec(term, PREC_SUM + 1) for term in terms if not is_constant(term)]
        if not varying or len(terms) == 1:
            return super().map_subscript(expr, enclosing_prec)
        return f"({' + '.join([expr.aggregate.name, *varying])})[{sum(filter(is_constant, terms))}]"


class _WithEstimates(_ForCpu):
    def map_quotient(self, expr: Any, enclosing_prec: int) -> str:
        if self.rec(expr.numerator, PREC_NONE) != "1.0":
            return super().map_quotient(expr, enclosing_prec)
        return f"reciprocal({self.rec(expr.denominator, PREC_NONE)})"


def for_schedule(schedule: Schedule, dtype: np.dtype) -> CExpressionToCodeMapper:
    if schedule.target != "cpu":
        return CExpressionToCodeMapper()
    return _WithEstimates() if schedule.estimates and schedule.can_estimate(dtype) else _ForCpu()
