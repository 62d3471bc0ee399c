"""Filling the cache on a second core, since a cold start is several independent derivations."""

import ast
import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from escodegen.compiler.cache import compiled, entry_path
from escodegen.compiler.folders import writable_folder
from escodegen.compiler.records import Model, Request, Schedule
from escodegen.compiler.sources import PACKAGE
from escodegen.physics.carried import Carried


def _as_literal(request: Request) -> tuple[Any, ...]:
    model = {**vars(request.model), "carried": list(map(tuple, request.model.carried))}
    return model, vars(request.schedule), {**vars(request), "model": None, "schedule": None}


def _from_literal(model: dict[str, Any], schedule: dict[str, Any], request: dict[str, Any]) -> Request:
    model["carried"] = tuple(Carried(*record) for record in model["carried"])
    return replace(Request(**request), model=Model(**model), schedule=Schedule(**schedule))


def compile_all(requests: Sequence[Request], has_spare_core: bool) -> None:
    """Work from the front of `requests`, while another process works from the back."""
    missing = [request for request in dict.fromkeys(requests) if not entry_path(request).exists()]
    helper = None
    if has_spare_core and len(missing) > 1 and all(request.is_plain_data for request in missing):
        # Nothing depends on the helper: what it leaves undone is done here.
        environment = {
            **os.environ,
            "ESCODEGEN_CACHE": str(writable_folder()),
            "PYTHONPATH": os.pathsep.join([str(PACKAGE.parent), *sys.path]),
        }
        streams = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        helper = subprocess.Popen([sys.executable, "-m", __name__], env=environment, **streams)  # type: ignore[call-overload]
    try:
        if helper:
            with suppress(OSError), helper.stdin:
                helper.stdin.write(ascii(list(map(_as_literal, reversed(missing[1:])))).encode())
        for request in missing:
            compiled(request)
    finally:
        if helper:
            helper.kill()
            helper.wait()


if __name__ == "__main__":
    for parts in ast.literal_eval(sys.stdin.read()):
        compiled(_from_literal(*parts))
