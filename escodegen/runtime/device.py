"""Choosing an OpenCL device, and holding its buffers and kernels."""

import math
import os
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from escodegen.compiler import Kernel, Model, Program
from escodegen.compiler.folders import settle_other_caches
from escodegen.compiler.tuning import Limits, TuningFile
from escodegen.errors import InputError, RunError
from escodegen.runtime import pocl
from escodegen.runtime.pocl import name_of, use_threads

# pyopencl's own disk caches save little here, and lock or corrupt when processes share them.
os.environ.setdefault("PYOPENCL_NO_CACHE", "1")

import pyopencl as opencl  # noqa: E402

_NO_DEVICE = (
    "no OpenCL device was found. For the CPU, run `pip install pocl-binary-distribution` (Linux on x86-64) or "
    "install your system's PoCL (`apt install pocl-opencl-icd`, `conda install -c conda-forge pocl`). For a "
    "GPU, install its vendor's driver with OpenCL support"
)
_HUGE_PAGE = 2**21
_LONGEST_FILL = 2**30
"""NVIDIA's driver is reported to hang or fail on 2³¹ bytes or more (pyopencl issue 395)."""


def usable_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def all_devices() -> list[Any]:
    settle_other_caches()
    if not {"POCL_MAX_PTHREAD_COUNT", "POCL_CPU_MAX_CU_COUNT"} & set(os.environ):
        # PoCL would start a thread for each core of the machine, whatever a scheduler has granted.
        use_threads(len(usable_cores()), may_be_tuned=True)
    elif os.environ.get("POCL_MAX_PTHREAD_COUNT") == "1":
        use_threads(1)
    devices = []
    try:
        platforms = opencl.get_platforms()
    except opencl.Error:
        platforms = []
    for platform in platforms:
        with suppress(opencl.Error), pocl.pinning_threads(usable_cores() if pocl.is_its_platform(platform) else ()):
            devices += platform.get_devices()
    if not devices:
        raise InputError(_NO_DEVICE)
    for device in devices:
        pocl.mend(device)
    return [device for device in devices if not pocl.is_twin(device)]


def is_gpu(device: Any) -> bool:
    return bool(device.type & opencl.device_type.GPU)


def kind_of(device: Any) -> str:
    return "gpu" if is_gpu(device) else "cpu"


def has_double(device: Any) -> bool:
    return "cl_khr_fp64" in device.extensions


def _assumed_lanes() -> int:
    """The doubles in a vector of the processor that the tests want this one to stand for; 0 for its own."""
    return {"4": 4, "8": 8}.get(os.environ.get("ESCODEGEN_TEST_LANES", ""), 0)


def has_shuffles(device: Any, vector_bytes: int) -> bool:
    return vector_bytes <= 8 * _assumed_lanes() if _assumed_lanes() else pocl.has_shuffles(device, vector_bytes)


def limits_of(device: Any, precision: str) -> Limits:
    width = device.native_vector_width_double if precision == "double" else device.native_vector_width_float
    width = _assumed_lanes() * (1 if precision == "double" else 2) or width
    return Limits(
        vector_width=next((allowed for allowed in (16, 8, 4) if width >= allowed), 2),
        group_size=min(Limits.group_size, device.max_work_group_size, *device.max_work_item_sizes[:2]),
        local_bytes=min(Limits.local_bytes, device.local_mem_size),
        divides_slowly=pocl.divides_slowly(device),
    )


def tuning_file(device: Any, target: str, model: Model, scope: str = "") -> TuningFile:
    name = f"{device.platform.name.strip()}: {name_of(device).strip()}"
    return TuningFile(name, f"{device.driver_version} {device.platform.version}", target, model, scope)


def _cannot_build(device: Any) -> str | None:
    """Why not, if so."""
    if advice := pocl.missing_requirement(device):
        return advice
    try:
        _built(device, "__kernel void probe(__global int *x) { *x = 0; }")
    except RunError as error:
        return f"{' '.join(str(error).split())[:300]}. {pocl.OTHER_DEVICE}"
    return None


def choose(selector: str | int | None, precision: str, turn: int = 0) -> Any:
    """The device with that number, kind or part of a name; by default, a GPU if one will do.

    Ranks on one machine take equally suitable devices in `turn`.
    """
    devices = all_devices()
    text = "" if selector is None else str(selector).strip().lower()
    if text.isdecimal():
        matches = devices[int(text) : int(text) + 1]
    elif text in ("cpu", "gpu"):
        matches = [device for device in devices if kind_of(device) == text]
    else:
        matches = [device for device in devices if text in f"{device.name} {device.platform.name}".lower()]
    if not matches:
        listing = "; ".join(f"{number}: {device.name.strip()}" for number, device in enumerate(devices))
        raise InputError(f"no device matches {selector!r}. The devices are {listing}")
    able = [device for device in matches if precision == "single" or has_double(device)]
    if not able:
        raise InputError(f'{matches[0].name.strip()} has no double precision; set scheme.precision = "single"')
    problems = []
    for first in sorted(able, key=lambda device: not is_gpu(device)):
        alike = [device for device in able if (device.platform, is_gpu(device)) == (first.platform, is_gpu(first))]
        device = alike[(alike.index(first) + turn) % len(alike)]
        if problem := _cannot_build(device):
            problems.append(problem)
            continue
        if problems:
            warnings.warn(f"{problems[0]}. Using {device.name.strip()} instead", stacklevel=1)
        return device
    raise InputError(problems[0])


@cache
def _context(device: Any) -> Any:
    return opencl.Context([device])


@cache
def _built(device: Any, source: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", opencl.CompilerWarning)
            return opencl.Program(_context(device), source).build(["-w"])
    except opencl.Error as error:
        # The compiler's reasons come after many lines of the driver's, and each after the name of a scratch file.
        reasons = dict.fromkeys(re.findall(r"error: (?:\S+ (?:<Spelling\S+ )?(?<=: ))?(.+)", str(error)))
        raise RunError(
            f"{device.name.strip()} could not build a kernel: {'; '.join(list(reasons)[:3]) or error}"
        ) from None


def what_the_driver_said(error: BaseException) -> str | None:
    """If it is one of pyopencl's, whose repr is only an address."""
    return " ".join(str(error).split()) if isinstance(error, opencl.Error) else None


def overreach(device: Any, program: Program) -> tuple[bool, bool]:
    """Whether some kernel, once built, has too large a group for the device, and too much local memory."""
    info, group, local = opencl.kernel_work_group_info, False, False
    for item in program.kernels:
        kernel = opencl.Kernel(_built(device, program.source), item.name)
        group |= math.prod(item.local_size) > kernel.get_work_group_info(info.WORK_GROUP_SIZE, device)
        local |= kernel.get_work_group_info(info.LOCAL_MEM_SIZE, device) > device.local_mem_size
    return group, local


class Queue:
    """One in-order queue on one device."""

    def __init__(self, device: Any) -> None:
        self.device = device
        self.queue = opencl.CommandQueue(_context(device))
        self.is_synchronous = pocl.is_synchronous(device)

    def zeros(self, size: int, dtype: Any) -> Any:
        size = max(size, 1) * np.dtype(dtype).itemsize
        flags = opencl.mem_flags
        if (size < 2 * _HUGE_PAGE and not self.is_synchronous) or is_gpu(self.device):
            buffer = opencl.Buffer(self.queue.context, flags.READ_WRITE, size)
            self.clear(buffer)
            return buffer
        # NumPy asks for huge pages, which spare the TLB; PoCL does not. And `halo` can then reach the numbers.
        memory = np.zeros(size + 4096, dtype=np.uint8)
        start = -memory.ctypes.data % 4096
        view = memory[start : start + size]
        return opencl.Buffer(self.queue.context, flags.READ_WRITE | flags.USE_HOST_PTR, hostbuf=view)

    def clear(self, buffer: Any) -> None:
        for start in range(0, buffer.size, _LONGEST_FILL):
            size = min(_LONGEST_FILL, buffer.size - start)
            opencl.enqueue_fill_buffer(self.queue, buffer, np.int32(0), start, size).wait()

    def upload(self, values: np.ndarray, dtype: Any) -> Any:
        buffer = self.zeros(values.size, dtype)
        self.write(buffer, values.astype(dtype, copy=False))
        return buffer

    def write(self, buffer: Any, values: np.ndarray, start: int = 0) -> None:
        if values.size:
            offset = start * values.itemsize
            opencl.enqueue_copy(self.queue, buffer, np.ascontiguousarray(values), dst_offset=offset)

    def read(self, buffer: Any, shape: tuple[int, ...], dtype: Any, start: int = 0) -> np.ndarray:
        values = np.empty(shape, dtype)
        if values.size:
            opencl.enqueue_copy(self.queue, values, buffer, src_offset=start * values.itemsize)
        return values

    def start_reading(self, buffer: Any, values: np.ndarray) -> Any:
        """An event to wait for, before `values` are used."""
        return opencl.enqueue_copy(self.queue, values, buffer, is_blocking=False)

    def start_writing(self, buffer: Any, values: np.ndarray) -> Any:
        """An event to wait for, before `values` are changed."""
        return opencl.enqueue_copy(self.queue, buffer, values, is_blocking=False)

    def copy(self, target: Any, source: Any) -> None:
        opencl.enqueue_copy(self.queue, target, source, byte_count=min(target.size, source.size))

    def build(self, program: Program) -> None:
        _built(self.device, program.source)

    def finish(self) -> None:
        self.queue.finish()


class Launch:
    """A kernel with its arguments bound by name, once; a call sets only the numbers that it is given."""

    def __init__(self, queue: Queue, program: Program, name: str, values: Mapping[str, Any], work: range) -> None:
        self.queue, self.work = queue, work
        self.description: Kernel = program.kernel(name)
        self.kernel = opencl.Kernel(_built(queue.device, program.source), name)
        first, *others = self.description.local_size
        if first > 1 and any(overreach(queue.device, Program(program.source, (self.description,)))):
            raise RunError(f"`{name}` needs a larger group or more local memory than {queue.device.name.strip()} has")
        groups = len(work) if self.description.over == "blocks" else -(-work.stop // first) - work.start // first
        self.global_size = (groups * first, *others)
        values = {**values, "first_block": work.start, "end_block": work.stop, "point_count": len(work)}
        values |= {"first_point": work.start, "end_point": work.stop}
        self.numbers, self.buffers = {}, []
        self.values: dict[str, float] = {}
        # The public method finds an argument's kind by C++ exceptions, which take five times as long as a launch.
        self._set_number = getattr(self.kernel, "_set_arg_buf", self.kernel.set_arg)
        for position, argument in enumerate(self.description.arguments):
            if argument.access == "value":
                self.numbers[argument.name] = position, np.dtype(argument.dtype).type
                self.set(**{argument.name: values[argument.name]})
            else:
                # OpenCL does not keep a kernel's buffers alive.
                self.buffers.append(values[argument.buffer])
                self.kernel.set_arg(position, self.buffers[-1])

    def set(self, **numbers: float) -> None:
        for name, value in numbers.items():
            # A kernel has no argument for a number that its formulas do not use.
            if name in self.numbers and self.values.get(name) != value:
                position, kind = self.numbers[name]
                self._set_number(position, kind(value))
                self.values[name] = value

    def __call__(self, **numbers: float) -> None:
        if self.work:
            self.set(**numbers)
            try:
                opencl.enqueue_nd_range_kernel(
                    self.queue.queue, self.kernel, self.global_size, self.description.local_size
                )
            except opencl.Error as error:
                name = self.queue.device.name.strip()
                raise RunError(
                    f"{name} could not launch `{self.description.name}`: {what_the_driver_said(error)}"
                ) from None
