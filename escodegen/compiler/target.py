"""Every adaptation of loopy's internals, in one place."""

import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import loopy
import loopy.expression
import loopy.symbolic
import numpy as np
from constantdict import constantdict
from loopy.codegen import generate_code_for_a_single_kernel
from loopy.diagnostic import LoopyWarning
from loopy.kernel import KernelState
from loopy.kernel.function_interface import ValueArgDescriptor
from loopy.target.c import CFamilyASTBuilder
from loopy.types import NumpyType

from escodegen.compiler import printing
from escodegen.compiler.records import OF_GROUP
from escodegen.compiler.tidying import tidied


class _ElementwiseChecker(loopy.expression.VectorizabilityChecker):
    """loopy turns a vector statement that calls any function into one scalar statement a lane.

    That makes the volume term nearly three times slower, and all our functions act lane by lane.
    """

    def map_call(self, expr: Any) -> bool:
        return any(self.rec(parameter) for parameter in expr.parameters)


def as_unit(kernel: Any, functions: Mapping[str, int], real: np.dtype, spellings: Mapping[str, str] = {}) -> Any:
    """A translation unit, given how many arguments each of its `functions` takes.

    Every type is known already. loopy's own passes to find them out would double the time to compile.
    """
    table = {kernel.name: loopy.CallableKernel(kernel)}
    for name, count in functions.items():
        kind, slots = NumpyType(np.dtype(bool) if name == "any_lane" else real), range(-1, count)
        types, descriptions = (constantdict(dict.fromkeys(slots, value)) for value in (kind, ValueArgDescriptor()))
        table[name] = _Builtin(name, types, descriptions, spellings.get(name, name))
    return loopy.TranslationUnit(constantdict(table), kernel.target, frozenset([kernel.name]))


def as_program(kernel: Any, order: list[Any], functions: Mapping[str, int], real: np.dtype, width: int) -> Any:
    """A unit that is ready for code generation."""
    vector = f"{'double' if real == np.float64 else 'float'}{width}"
    kernel = kernel.copy(linearization=order, state=KernelState.LINEARIZED)
    return as_unit(kernel, functions, real, {"broadcast": f"({vector})", "take": f"take_{vector}"})


class _Builtin(loopy.ScalarCallable):
    def with_types(self, arg_id_to_dtype: Mapping[Any, Any], context: Any) -> tuple[Any, Any]:
        return self, context


# PoCL's any() tests lane after lane; Clang's reduction is one instruction.
_HELPERS = {
    "any_lane": (
        "#ifndef any_lane\n#define any_lane(mask) any(mask)\n#ifdef __has_builtin\n"
        "#if __has_builtin(__builtin_reduce_or)\n#undef any_lane\n"
        "#define any_lane(mask) (__builtin_reduce_or(mask) != 0)\n#endif\n#endif\n#endif\n"
    ),
    # PoCL's shuffle() moves word after word. A negative word of `picks` keeps what the vector had.
    **{
        f"take_{real}{width}": (
            f"#ifndef take_{real}{width}\n#if defined(__clang__) && defined({extension})\n"
            f"typedef int words{words} __attribute__((vector_size({4 * words})));\n"
            f"#define permute{words}(v, picks) __builtin_astype(__builtin_ia32_permvarsi{32 * words}("
            f"__builtin_astype(v, words{words}), __builtin_astype(picks, words{words})), int{words})\n#else\n"
            f"#define permute{words}(v, picks) shuffle(v, as_uint{words}(picks))\n#endif\n"
            f"#define take_{real}{width}(old, new, picks) as_{real}{width}(as_int{words}(picks) < 0 ? "
            f"as_int{words}(old) : permute{words}(as_int{words}(new), as_int{words}(picks)))\n#endif\n"
        )
        for words, extension in ((8, "__AVX2__"), (16, "__AVX512F__"))
        for real, width in (("float", words), ("double", words // 2))
    },
    "reciprocal": printing.ESTIMATES,
    # For the bounds of a user's loops. OpenCL's own min and max do not mix integers of two widths.
    "lesser": "#ifndef lesser\n#define lesser(a, b) ((a) < (b) ? (a) : (b))\n#endif\n",
    "greater": "#ifndef greater\n#define greater(a, b) ((a) > (b) ? (a) : (b))\n#endif\n",
    "floor_quotient": (
        "#ifndef floor_quotient\n#define floor_quotient(a, b) (((a) - ((a) < 0) * ((b) - 1)) / (b))\n#endif\n"
    ),
    "floor_remainder": "#ifndef floor_remainder\n#define floor_remainder(a, b) (((a) % (b) + (b)) % (b))\n#endif\n",
    "read_again": (
        "#ifndef read_again\n#if defined(__NVPTX__) || defined(__NV_CL_C_VERSION)\n"
        '#define read_again(item) __asm__ volatile("mov.u32 %0, %%tid.y;" : "=r"(item))\n'
        "#else\n#define read_again(item)\n#endif\n#endif\n"
    ),
    "fetch_ahead": (
        "#ifndef fetch_ahead\n#if defined(__clang__) && (defined(__x86_64__) || defined(__aarch64__))\n"
        "#define fetch_ahead(array, bytes, at) __builtin_prefetch("
        "(__global const char *) (array) + (bytes) * (at), 0, 2)\n"
        "#else\n#define fetch_ahead(array, bytes, at)\n#endif\n#endif\n"
    ),
}


_INTEGER_FUNCTIONS = {
    "min": "lesser",
    "max": "greater",
    r"loopy_floor_div_pos_b_\w+": "floor_quotient",
    r"loopy_mod_pos_b_\w+": "floor_remainder",
}


def _as_it_is(kernel: Any, index: Any) -> Any:
    return index


@contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


@contextmanager
def adapted() -> Iterator[None]:
    """loopy as this compiler needs it, and as other users in the process find it afterwards."""
    with (
        loopy.CacheMode(False),
        warnings.catch_warnings(),
        _replaced(loopy.expression, "VectorizabilityChecker", _ElementwiseChecker),
        # These two only save time: loopy digests a whole kernel to memoise on it, and asks isl to tidy every index.
        _replaced(loopy.LoopKernel, "__hash__", object.__hash__),
        _replaced(loopy.symbolic, "simplify_using_aff", _as_it_is),
        _replaced(loopy.expression, "simplify_using_aff", _as_it_is),
    ):
        # Gathers are scalar by nature, and loopy warns of each.
        warnings.simplefilter("ignore", LoopyWarning)
        warnings.filterwarnings("ignore", category=DeprecationWarning, module="loopy")
        yield


def opencl_text(program: Any, printer: Any, lasting: Collection[str], forgets: bool, is_kernel: bool) -> str:
    """`lasting` are the scratch arrays.

    If it `forgets`, a compiler for NVIDIA keeps no address or load in a register from one phase to the next.
    """
    kernel = program.default_entrypoint
    with _replaced(CFamilyASTBuilder, "get_c_expression_to_code_mapper", lambda builder: printer):
        result = generate_code_for_a_single_kernel(kernel, program.callables_table, kernel.target, is_kernel)
        # loopy would define its integer functions again for each kernel, and kernels are built together.
        own = [item for item in result.device_preambles if "LOOPY_" not in item[1] and "loopy_" not in item[1]]
        text = result.copy(device_preambles=own).device_code()
    for theirs, ours in _INTEGER_FUNCTIONS.items():
        text = re.sub(rf"\b{theirs}\(", f"{ours}(", text)
    # loopy fences one kind of memory at a barrier, and a parallel loop writes both.
    text = text.replace("barrier(CLK_LOCAL_MEM_FENCE)", "barrier(CLK_LOCAL_MEM_FENCE | CLK_GLOBAL_MEM_FENCE)")
    if forgets:
        text = text.replace("lid(1)", "item").replace("\n{\n", "\n{\n  int item = lid(1);\n", 1)
        text = re.sub(r"(barrier\(.*;)", r"\1 read_again(item);", text)
    text = tidied(re.sub(r" \+ -1(\.0f?)? \* ", " - ", text), lasting)
    # OpenCL C 1.2 has no such attribute, and must ignore a pragma that it does not know.
    text = re.sub(r"__attribute__\(\(opencl_unroll_hint\((\d+)\)\)\)", r"#pragma unroll \1", text)
    return "".join(helper for name, helper in _HELPERS.items() if f"{name}(" in text) + text + "\n"


_KERNEL = re.compile(r"^(__kernel void __attribute__ \(\(\S+ 1, 1\)\)\)) (\w+)\((.*)\)\n", re.MULTILINE)
_APART = (
    "#ifdef __clang__\n__attribute__ ((noinline))\n"
    "#ifdef __AVX512F__\n__attribute__ ((min_vector_width(512)))\n#endif\n#endif\n"
)


def behind_a_thin_kernel(text: str) -> str:
    """For groups of one work-item, the work goes into a function, which a fused kernel can call too.

    PoCL then builds it in a fifth of the time, since the passes that it runs over a kernel's body have nothing to do.
    """
    header = _KERNEL.search(text)
    assert header
    kind, name, declared = header.groups()
    passed = ", ".join(item.split()[-1] for item in declared.split(", "))
    function = f"{_APART}void {name}{OF_GROUP}(long const group, {declared})\n"
    kernel = f"{kind} {name}({declared})\n{{\n  {name}{OF_GROUP}(gid(0), {passed});\n}}\n"
    return f"{text[: header.start()]}{function}{text[header.end() :].replace('gid(0)', 'group')}\n{kernel}"
