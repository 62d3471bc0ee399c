"""One kernel's text, made easier to read. loopy declares every variable at the top."""

import re
from collections import defaultdict
from collections.abc import Collection
from itertools import groupby

_DECLARATION = re.compile(r"  ((?:double|float|long|int)\d*) (\w+)(\[.*\])?;")
_WORD = re.compile(r"[A-Za-z_]\w*")


def _scopes(lines: list[str]) -> list[tuple[int, ...]]:
    """For each line, those of the braces that are open at it."""
    result: list[tuple[int, ...]] = []
    opened: tuple[int, ...] = ()
    for number, line in enumerate(lines):
        result.append(opened)
        opened = {"{": (*opened, number), "}": opened[:-1]}.get(line.strip(), opened)
    return result


def _starts_statement(lines: list[str], number: int) -> bool:
    before = next(lines[earlier].strip() for earlier in reversed(range(number)) if lines[earlier].strip())
    has_ended = before.endswith((";", "{", "}", "*/")) or before.startswith("//")
    return has_ended and not lines[number].lstrip().startswith("else")


def _sets(line: str, name: str) -> bool:
    return line.lstrip().startswith(f"{name} = ") and _WORD.findall(line).count(name) == 1


def _places(lines: list[str], scopes: list[tuple[int, ...]], name: str, used: list[int]) -> list[int]:
    """The statements that a variable is declared at: one, or one in each of several loops that all set it anew."""
    scope = tuple(a for a, b in zip(scopes[used[0]], scopes[used[-1]], strict=False) if a == b)
    if all(scopes[number] != scope for number in used):
        inner = (list(group) for _, group in groupby(used, key=lambda number: scopes[number][len(scope)]))
        places = [place for group in inner for place in _places(lines, scopes, name, group)]
        if all(_sets(lines[place], name) for place in places):
            return places
    return [next(n for n in range(used[0], 0, -1) if scopes[n] == scope and _starts_statement(lines, n))]


def _declared_where_set(lines: list[str], lasting: Collection[str]) -> list[str]:
    """Each declaration goes into the innermost braces that hold all its uses, just before the first.

    That is safe since a template sets a variable before it reads it, in the same pass of any loop that holds both.
    """
    scopes, uses = _scopes(lines), defaultdict(list)
    for number, line in enumerate(lines):
        for word in _WORD.findall(line.partition("//")[0]):
            uses[word].append(number)
    result = [[line] for line in lines]
    for number, line in enumerate(lines):
        if not (found := _DECLARATION.fullmatch(line)) or found[2] in lasting:
            continue
        kind, name, sizes = found.groups()
        result[number].pop()
        for place in _places(lines, scopes, name, uses[name][1:]) if uses[name][1:] else ():
            indent = lines[place].removesuffix(lines[place].lstrip())
            if _sets(lines[place], name):
                result[place][-1] = f"{indent}{kind} {lines[place].lstrip()}"
            else:
                result[place].insert(-1, f"{indent}{kind} {name}{sizes or ''};")
    return [line for group in result for line in group]


def tidied(text: str, lasting: Collection[str]) -> str:
    """Arrays in `lasting` carry values from phase to phase, and stay at the top."""
    lines = text.split("\n")
    # A comment that was the whole body of an `if` would leave it the next statement.
    assert all(_starts_statement(lines, number) for number, line in enumerate(lines) if line.lstrip().startswith("//"))
    text = re.sub(r"\n+(?= +// )", "\n\n", "\n".join(_declared_where_set(lines, lasting)))
    return re.sub(r"(?<=\{\n)\n+|(?<=\[)0 \+ | \+ 0(?=\])", "", text)
