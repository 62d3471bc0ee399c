"""Every adaptation to PoCL, the CPU device that comes with the package."""

import ctypes
import os
import re
import shutil
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

NO_LINKER = (
    "PoCL links each kernel with the system's `ld`, which is not on the PATH. Install it with "
    "`apt install binutils` or `dnf install binutils`"
)
OTHER_DEVICE = "For a CPU device that works, run `apt install pocl-opencl-icd` or `dnf install pocl`"
_BOTH = "pthread basic"
_PARTITION_EQUALLY = 0x1086
_RECORD_BYTES = 1024
"""Of PoCL 3.0's record of a device. What follows it is another device's, or anything at all."""
_pinned: list[int] = []


def is_its_platform(platform: Any) -> bool:
    return "Portable Computing Language" in platform.name


def is_its_cpu(device: Any) -> bool:
    return is_its_platform(device.platform) and bool(device.type & 2)


def use_threads(count: int, may_be_tuned: bool = False) -> None:
    """Limit its worker threads. It reads this once, when devices are first listed."""
    os.environ["POCL_MAX_PTHREAD_COUNT"] = os.environ["POCL_CPU_MAX_CU_COUNT"] = str(count)
    # Its one-thread driver launches in a third of the time. Naming it would hide the GPUs of a system's PoCL.
    is_free = os.environ.get("POCL_DEVICES", _BOTH) == _BOTH and not any(Path("/etc/OpenCL/vendors").glob("*pocl*"))
    if is_free:
        os.environ["POCL_DEVICES"] = "basic" if count == 1 else _BOTH if may_be_tuned else "pthread"


def _threads() -> set[int]:
    return {int(path.name) for path in Path("/proc/self/task").glob("*")}


@contextmanager
def pinning_threads(cores: Collection[int]) -> Iterator[None]:
    """Around the first listing of its devices. If it starts a thread for each of the `cores`, each stays on its own.

    The system often wakes two on one core, and moves one only after a small mesh's step is over.
    """
    before = _threads()
    yield
    if len(started := _threads() - before) == len(cores) > 1:
        for thread, core in zip(sorted(started), sorted(cores), strict=True):
            with suppress(OSError):
                os.sched_setaffinity(thread, {core})
                _pinned.append(thread)


def _one_thread_twin(device: Any) -> Any:
    others = device.platform.get_devices() if is_its_cpu(device) and not is_synchronous(device) else []
    return next((other for other in others if is_synchronous(other)), None)


def is_twin(device: Any) -> bool:
    """Whether it is there only for a tuned run to move to."""
    return is_synchronous(device) and len(device.platform.get_devices()) > 1


def thread_choices(device: Any) -> list[int]:
    """The counts below its own that a tuned run can take. There are none if the user has set the count."""
    most = device.max_compute_units
    return [most >> shift for shift in range(1, most.bit_length())] if _one_thread_twin(device) else []


@cache
def with_threads(device: Any, count: int) -> Any:
    """The device that runs on that many of its threads, if that is one of the choices."""
    if count not in thread_choices(device):
        return device
    if count == 1:
        return _one_thread_twin(device)
    # Two such runs would otherwise crowd onto the same few cores.
    while _pinned:
        os.sched_setaffinity(_pinned.pop(), os.sched_getaffinity(0))
    return device.create_sub_devices([_PARTITION_EQUALLY, count])[0]


def is_synchronous(device: Any) -> bool:
    """Whether this process's own thread runs the kernels."""
    return device.name.startswith("basic-")


def name_of(device: Any) -> str:
    """The same under both of its drivers for a CPU, which run the same code."""
    return re.sub("^basic-", "pthread-", device.name)


def missing_requirement(device: Any) -> str | None:
    return NO_LINKER if is_its_cpu(device) and not shutil.which("ld") else None


@cache
def _processor_flags() -> set[str]:
    try:
        return set(Path("/proc/cpuinfo").read_text(encoding="ascii", errors="replace").split())
    except OSError:
        return set()


def has_shuffles(device: Any, vector_bytes: int) -> bool:
    """Whether one instruction permutes such a vector: AVX2's or AVX-512's."""
    is_native = vector_bytes <= 8 * device.native_vector_width_double
    return is_its_cpu(device) and is_native and {32: "avx2", 64: "avx512f"}[vector_bytes] in _processor_flags()


def divides_slowly(device: Any) -> bool:
    """Intel's AVX-512 takes 16 cycles to divide a vector of doubles, and AMD's a third to a half of that."""
    return has_shuffles(device, 64) and "GenuineIntel" in _processor_flags()


def processor_to_assume(name: str, width: int) -> str:
    """In place of the `name` that LLVM 14 gives a processor whose vectors hold `width` doubles.

    It calls a Zen 5 "generic", for which it builds nothing. It calls a Zen 4 a Zen 3, which lacks the AVX-512 that
    PoCL's library of functions then uses.
    """
    if name == "generic" or (name.startswith("znver") and width == 8):
        if width == 8:
            return "skylake-avx512"
        return "haswell" if width == 4 and "avx2" in _processor_flags() else "x86-64"
    return name


def rename_processor(device: Any, old: str, new: str) -> None:
    """PoCL 3.0 has no setting for this, so the pointer to the name in its record of the device is replaced."""
    library, wanted = ctypes.CDLL(None), old.encode() + b"\0"
    library.strdup.restype = ctypes.c_void_p
    reader, writer = os.pipe()

    def at(address: int, count: int) -> bytes:
        """Through a pipe, since the system refuses a bad address where a plain read would crash."""
        written = library.write(writer, ctypes.c_void_p(address), ctypes.c_size_t(count))
        return os.read(reader, written) if written > 0 else b""

    places = range(device.int_ptr, device.int_ptr + _RECORD_BYTES, 8)
    found = [place for place in places if at(int.from_bytes(at(place, 8), "little"), len(wanted)) == wanted]
    os.close(reader)
    os.close(writer)
    if not found:
        warnings.warn(
            f"this PoCL may not build kernels for a processor that it calls {old!r}. {OTHER_DEVICE}", stacklevel=1
        )
        return
    ctypes.c_void_p.from_address(found[0]).value = library.strdup(new.encode())


@cache
def mend(device: Any) -> None:
    """Make the embedded release build for a processor that is newer than its compiler."""
    if is_its_cpu(device) and device.driver_version.startswith("3.0") and "x86_64" in device.version:
        name = device.version.rpartition("-gnu-")[2]
        if (assumed := processor_to_assume(name, device.native_vector_width_double)) != name:
            rename_processor(device, name, assumed)
