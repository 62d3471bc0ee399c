"""The expressions of a case file, parsed against a whitelist into plain trees.

A tree is a float, the name of a variable, or a tuple of an operation and its operands. It is only
ever interpreted: here with NumPy, and in `physics.user` with sympy. A model's long formula names its
parts, as ("let", name, part, the rest); no case can write that.
"""

import ast
import math
import unicodedata
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeAlias

import numpy as np

from escodegen.errors import InputError, suggestion

Tree: TypeAlias = float | str | tuple[Any, ...]

MAXIMUM_LENGTH = 20_000
MAXIMUM_DEPTH = 200

GIVEN = "_given"
STATE_NAMES = ("rho", "u", "v", "w", "p", "T")
NORMAL_NAMES = ("nx", "ny", "nz")

# The functions a user may call, each with its number of arguments and its meaning.
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{
        name: (1, getattr(np, name))
        for name in (
            *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
            *("exp", "log", "log10", "sqrt", "abs", "sign", "floor", "ceil"),
        )
    },
    "erf": (1, np.vectorize(math.erf, otypes=[float])),
    "erfc": (1, np.vectorize(math.erfc, otypes=[float])),
    "atan2": (2, np.atan2),
    "hypot": (2, np.hypot),
    "pow": (2, np.power),
    "mod": (2, np.mod),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "where": (3, np.where),
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: function for name, (_, function) in FUNCTIONS.items()},
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "at node": np.positive,
}
_BINARY = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "pow", ast.Mod: "mod"}
_TYPOGRAPHY = str.maketrans({"−": "-", "×": "*", "·": "*", "π": "pi", "^": "**"})


def spelling(name: str) -> str:
    """As the parser sees it, to which the micro sign and the Greek μ are one letter."""
    return unicodedata.normalize("NFKC", name.translate(_TYPOGRAPHY))


def parse(text: str, variables: Collection[str], constants: Mapping[str, float]) -> Tree:
    """The tree of `text`, with its constant parts folded."""
    if len(text) > MAXIMUM_LENGTH:
        raise InputError(f"has {len(text)} characters, and the limit is {MAXIMUM_LENGTH}")
    if "#" in text:
        raise InputError("contains '#'; put comments outside the quotes")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            syntax = ast.parse(" ".join(text.translate(_TYPOGRAPHY).split()), mode="eval")
    except (RecursionError, MemoryError):
        raise InputError(f"is nested more than {MAXIMUM_DEPTH} deep") from None
    except (SyntaxError, ValueError) as error:
        raise InputError(f"is not an expression: {getattr(error, 'msg', error)}") from None
    return _Parser(variables, {"pi": math.pi, **constants}).tree(syntax.body, 0)


def parse_steps(steps: Mapping[str, str], variables: Collection[str], constants: Mapping[str, float]) -> Tree:
    """The last of `steps`, each of which may use those before it by name."""
    names = list(steps)
    *parts, result = (parse(steps[name], [*variables, *names[:place]], constants) for place, name in enumerate(names))
    for name, part in reversed(list(zip(names, parts, strict=False))):
        result = ("let", name, part, result) if depends_on(result, name) else result
    return result


class _Parser:
    def __init__(self, variables: Collection[str], constants: Mapping[str, float]) -> None:
        self.variables = {spelling(name): name for name in variables}
        self.constants = {spelling(name): value for name, value in constants.items()}

    def tree(self, node: ast.expr, depth: int) -> Tree:
        if depth > MAXIMUM_DEPTH:
            raise InputError(f"is nested more than {MAXIMUM_DEPTH} deep")
        depth += 1
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if abs(value) > 1.79e308:
                    raise InputError("holds a number that is too large")
                return float(value)
            case ast.Name(id=name) if name in self.variables:
                return self.variables[name]
            case ast.Name(id=name) if name in self.constants:
                return float(self.constants[name])
            case ast.Name(id=name):
                known = [*self.variables, *self.constants]
                raise InputError(f"uses the unknown name {name!r}. {suggestion(name, known)}")
            case ast.UnaryOp(op=ast.UAdd()):
                return self.tree(node.operand, depth)
            case ast.UnaryOp(op=ast.USub()):
                return apply("*", -1.0, self.tree(node.operand, depth))
            case ast.UnaryOp(op=ast.Not()):
                return apply("==", self.tree(node.operand, depth), 0.0)
            case ast.BinOp() if type(node.op) in _BINARY:
                operands = self.tree(node.left, depth), self.tree(node.right, depth)
                return apply(_BINARY[type(node.op)], *operands)
            case ast.BoolOp() | ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                parts = node.values if isinstance(node, ast.BoolOp) else [node.left, node.right]
                terms = [self.tree(part, depth + len(parts)) for part in parts]
                return _join(terms, every=isinstance(node.op, ast.And | ast.BitAnd))
            case ast.Compare() if len(node.ops) <= 2:
                return self.comparison(node, depth)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                if name not in FUNCTIONS:
                    raise InputError(f"calls the unknown function {name!r}. {suggestion(name, FUNCTIONS)}")
                if len(node.args) != FUNCTIONS[name][0]:
                    raise InputError(f"gives {name} {len(node.args)} arguments; it takes {FUNCTIONS[name][0]}")
                return apply(name, *[self.tree(argument, depth) for argument in node.args])
        raise InputError("may hold only numbers, names, arithmetic, comparisons and function calls")

    def comparison(self, node: ast.Compare, depth: int) -> Tree:
        parts = [node.left, *node.comparators]
        if any(isinstance(getattr(part, "op", None), ast.BitAnd | ast.BitOr) for part in parts):
            raise InputError("needs parentheses around each comparison beside & or |")
        # A chain holds its middle term twice, so nested chains would double the tree at each level.
        values = [self.tree(part, depth + (len(parts) - 2) * MAXIMUM_DEPTH // 4) for part in parts]
        terms = []
        for relation, left, right in zip(node.ops, values, values[1:], strict=False):
            match relation:
                case ast.Lt() | ast.LtE():
                    terms.append(apply("<" if isinstance(relation, ast.Lt) else "<=", left, right))
                case ast.Gt() | ast.GtE():
                    terms.append(apply("<" if isinstance(relation, ast.Gt) else "<=", right, left))
                case ast.Eq():
                    terms.append(apply("==", left, right))
                case ast.NotEq():
                    terms.append(apply("-", 1.0, apply("==", left, right)))
                case _:
                    raise InputError("may compare only with <, <=, >, >=, == and !=")
        return _join(terms, every=True)


def _join(conditions: list[Tree], every: bool) -> Tree:
    result: Tree = 1.0 if every else 0.0
    for condition in conditions:
        result = apply("where", condition, result, 0.0) if every else apply("where", condition, 1.0, result)
    return result if len(conditions) > 1 else conditions[0]


def apply(operation: str, *operands: Tree) -> Tree:
    """A tree's node, or its value if the operands are all numbers."""
    if not all(isinstance(operand, float) for operand in operands):
        return (operation, *operands)
    value = float(evaluate((operation, *operands), {}))
    if not math.isfinite(value):
        raise InputError(f"has no finite value: {operation!r} of {', '.join(f'{x:g}' for x in operands)}")
    return value


def evaluate(tree: Tree, values: Mapping[str, Any]) -> Any:
    """The value of `tree`, broadcast over the arrays in `values`. It may hold infinities and NaNs."""
    if isinstance(tree, float):
        return tree
    if isinstance(tree, str):
        return values[tree]
    if tree[0] == "let":
        return evaluate(tree[3], {**values, tree[1]: evaluate(tree[2], values)})
    operands = [evaluate(operand, values) for operand in tree[1:]]
    with np.errstate(all="ignore"):
        return np.asarray(_OPERATIONS[tree[0]](*operands), dtype=float)


def evaluate_at(tree: Tree, points: np.ndarray, time: float, more: Mapping[str, Any] | None = None) -> np.ndarray:
    """The value at each of `points`, whose first axis holds x, y and perhaps z."""
    values = {"z": 0.0, "t": time, **dict(zip("xyz", points, strict=False)), **(more or {})}
    return np.broadcast_to(evaluate(tree, values), points.shape[1:])


def names_in(tree: Tree) -> set[str]:
    if isinstance(tree, tuple) and tree[0] == "let":
        return names_in(tree[2]) | (names_in(tree[3]) - {tree[1]})
    if isinstance(tree, tuple):
        return set().union(*map(names_in, tree[1:]))
    return {tree} if isinstance(tree, str) else set()


def substituted(tree: Tree, trees: Mapping[str, Tree]) -> Tree:
    if isinstance(tree, tuple) and tree[0] == "let":
        return substituted(tree[3], {**trees, tree[1]: substituted(tree[2], trees)})
    if isinstance(tree, tuple):
        return apply(tree[0], *(substituted(branch, trees) for branch in tree[1:]))
    return trees.get(tree, tree) if isinstance(tree, str) else tree


def argument_name(parameter: str) -> str:
    """What the kernels call a user's parameter. No name of theirs or of OpenCL's ends so."""
    return "".join(letter if letter.isascii() else f"u{ord(letter):04x}" for letter in parameter) + GIVEN


def derivative_names(names: Collection[str]) -> list[str]:
    return [f"d{name}_d{axis}" for name in names for axis in "xyz"]


def depends_on(tree: Tree, variable: str) -> bool:
    return variable in names_in(tree)
