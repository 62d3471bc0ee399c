"""The `escodegen` command. Each module here has `add_arguments` and `main`, and imports little until it runs."""

import argparse
import importlib
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from escodegen.cli import terminal
from escodegen.errors import InputError, RunError

COMMANDS = ("run", "sweep", "converge", "report", "example", "mesh", "generate", "verify", "devices", "tune", "bench")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="escodegen", description="Entropy-stable compressible flow on OpenCL.")
    try:
        parser.add_argument("--version", action="version", version=version("escodegen-sbp"))
    except PackageNotFoundError:
        parser.add_argument("--version", action="version", version="not installed")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = importlib.import_module(f"{__name__}.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(main=module.main)
    return parser


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"escodegen: warning: {message}", file=sys.stderr)


def _fail(error: BaseException, message: str, status: int) -> int:
    """Say it once, and leave no rank waiting for this one."""
    from escodegen.runtime.ranks import launched

    _, rank = launched()
    mpi = sys.modules.get("mpi4py.MPI")
    is_alone = mpi is not None and mpi.COMM_WORLD.size > 1 and not getattr(error, "is_on_every_rank", False)
    # Under a launcher that MPI does not match, the first process may not know that there are others.
    is_unmatched = launched()[0] is None and (mpi is None or mpi.COMM_WORLD.size == 1)
    if rank == 0 or is_alone or is_unmatched:
        print(f"escodegen: {f'rank {rank}: ' if is_alone else ''}{message}", file=sys.stderr, flush=True)
    if mpi is not None and is_alone:
        mpi.COMM_WORLD.Abort(status)
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    terminal.make_safe()
    options = _parser().parse_args(arguments)
    # BLAS threads only fight the device's for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    warnings.showwarning = _show_warning
    try:
        return options.main(options) or 0
    except InputError as error:
        return _fail(error, f"error: {error}", 2)
    except RunError as error:
        stop = getattr(error, "signal", 0)
        return _fail(error, str(error) if stop else f"error: {error}", 128 + stop if stop else 1)
    except KeyboardInterrupt as error:
        return _fail(error, "interrupted", 130)
    except BrokenPipeError:
        return 141
    except MemoryError as error:
        return _fail(error, "error: the machine ran out of memory", 1)
    except OSError as error:
        return _fail(error, f"error: {error.filename or 'a file'}: {error.strerror or error}", 1)
    except Exception as error:
        if os.environ.get("ESCODEGEN_TRACEBACK"):
            traceback.print_exc()
        devices = sys.modules.get("escodegen.runtime.device")
        if said := devices and devices.what_the_driver_said(error):
            return _fail(error, f"error: the OpenCL driver says: {said}", 1)
        return _fail(error, f"internal error: {error!r}. Set ESCODEGEN_TRACEBACK=1 to see where", 1)
