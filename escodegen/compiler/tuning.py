"""The default schedule for a device, and the file that holds a better one."""

import json
import warnings
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

from escodegen.compiler.cache import digest
from escodegen.compiler.folders import cache_folder
from escodegen.compiler.records import STACK_BYTES, Model, Schedule
from escodegen.errors import InputError, RunError
from escodegen.files import write_text

FORMAT_VERSION = 1
FACES = ("shuffle", "gather")
SERIES = ("calm", "smooth", "point")
LANES = ("regions", "strips", "clusters")


@dataclass(frozen=True)
class Limits:
    """What a schedule must know of a device. The defaults are the most that one asks for."""

    vector_width: int = 8
    group_size: int = 512
    local_bytes: int = 48 * 1024
    divides_slowly: bool = False


def scratch_bytes(model: Model) -> int:
    """About what the residual takes for one element: flux and gradient variables, viscous fluxes, face values."""
    size, dimension = model.operator.size, model.dimension
    on_a_line = (dimension + 3 + (dimension + 1) ** 2) * size + (2 * dimension + 3) * 2 * dimension
    return on_a_line * size ** (dimension - 1) * model.dtype.itemsize


def _suits_nodes(model: Model) -> bool:
    """Whether a GPU's work-item can take a node, and not a line of them."""
    return model.operator.is_spectral and not model.is_adaptive


def default_schedule(target: str, model: Model, limits: Limits) -> Schedule:
    if target not in ("cpu", "gpu"):
        raise InputError(f"the schedule {target!r} is neither 'cpu' nor 'gpu'")
    if target == "cpu":
        widths = (Schedule("cpu", width) for width in (16, 8, 4, 2) if width <= limits.vector_width)
        widest = next(schedule for schedule in widths if fits(schedule, model, limits))
        return replace(widest, estimates=limits.divides_slowly and widest.can_estimate(model.dtype))
    nodes = model.operator.size**model.dimension
    passes = -(-nodes // limits.group_size)
    if _suits_nodes(model) and nodes <= Limits.group_size and passes <= 2:
        width = 2 ** (max(min(min(128, limits.group_size) // nodes, 16), 1).bit_length() - 1)
        return Schedule("gpu", width, -(-nodes // passes), limits.local_bytes, per_node=True)
    return line_schedule(model, limits)


def line_schedule(model: Model, limits: Limits) -> Schedule:
    """For a GPU, where an element has too many nodes for a work-item each."""
    size, dimension = model.operator.size, model.dimension
    lines = size ** (dimension - 1)
    most = min(min(128, limits.group_size) // lines, limits.local_bytes // scratch_bytes(model))
    width = 2 ** (max(most, 1).bit_length() - 1)
    unroll = size * (size - 1) // 2 + 1 if model.operator.is_spectral else 1
    return Schedule("gpu", width, min(lines, limits.group_size, 256), limits.local_bytes, unroll)


def smaller(schedule: Schedule, model: Model, is_too_wide: bool, is_too_full: bool) -> Schedule:
    """The next to try, after a GPU has found this one's groups too large or its local memory too full."""
    group = schedule.width * schedule.items
    if (is_too_wide and group == 1) or (is_too_full and not schedule.local_bytes):
        raise RunError(f"the device cannot run the kernels for {model.label} with any schedule; try --device cpu")
    limits = Limits(
        group_size=-(-group // (1 + bool(is_too_wide))), local_bytes=schedule.local_bytes // (1 + bool(is_too_full))
    )
    return default_schedule("gpu", model, limits)


def fits(schedule: Schedule, model: Model, limits: Limits) -> bool:
    if schedule.target == "cpu":
        # An element's scratch should stay on the stack. That of a large block goes to global memory at any width.
        is_roomy = bool(model.family) or schedule.width * scratch_bytes(model) <= STACK_BYTES
        can_read = schedule.faces != "shuffle" or schedule.can_shuffle(model.dtype)
        return schedule.width in (2, 4, 8, 16) and is_roomy and can_read
    if schedule.per_node and not _suits_nodes(model):
        return False
    return schedule.width * schedule.items <= limits.group_size and schedule.local_bytes <= limits.local_bytes


def schedule_from(values: Any) -> Schedule:
    """Raises ValueError unless `values` describe a schedule."""
    kinds = {item.name: type(item.default) for item in fields(Schedule)}
    if not isinstance(values, dict) or any(type(value) is not kinds.get(key) for key, value in values.items()):
        raise ValueError("it does not describe a schedule")
    schedule = Schedule(**values)
    counts = (schedule.width, schedule.items, schedule.unroll, schedule.tile, schedule.latency)
    if schedule.target not in ("cpu", "gpu") or not all(1 <= count <= 1024 for count in counts):
        raise ValueError("its schedule is out of range")
    if schedule.threads < 0 or not 0 <= schedule.levels <= 12:
        raise ValueError("its threads or levels are out of range")
    if schedule.series not in SERIES or min(schedule.written_pairs, schedule.gradient_lines) < 0:
        raise ValueError("its lines are unknown")
    if schedule.faces not in ("auto", *FACES) or schedule.lanes not in ("auto", *LANES):
        raise ValueError("its layout is unknown")
    return schedule


@dataclass(frozen=True)
class TuningFile:
    """The winner of `escodegen tune` for one device, kind of schedule, order, dimension and precision."""

    device: str
    driver: str
    target: str
    model: Model
    scope: str = ""
    """Names one case's mesh and options, if the file is for those alone."""

    @property
    def path(self) -> Path:
        model = self.model
        operator = f"p{model.order}" + (f"-{model.family[0]}{model.operator.size}" if model.family else "")
        name = f"{digest(self.device)[:12]}-{self.target}-{model.dimension}d-{operator}-{model.precision}"
        return cache_folder() / "tuning" / f"{name}{self.scope and '-'}{self.scope}.json"

    def store(self, schedule: Schedule, speedup: float) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        record = {
            "format_version": FORMAT_VERSION,
            "device": self.device,
            "driver": self.driver,
            "schedule": asdict(schedule),
            "speedup": speedup,
        }
        write_text(self.path, json.dumps(record, indent=2) + "\n")

    def load(self, limits: Limits) -> Schedule | None:
        """None if there is no file; also, with a warning, if it is stale or damaged."""
        try:
            record = json.loads(self.path.read_bytes())
            if record["format_version"] != FORMAT_VERSION:
                raise ValueError(f"it has format version {record['format_version']}")
            if record["driver"] != self.driver:
                raise ValueError("it was tuned with another driver")
            schedule = schedule_from(record["schedule"])
            if schedule.target != self.target or not fits(schedule, self.model, limits):
                raise ValueError("its schedule does not suit the device")
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
            message = f"{self.path} is stale or damaged ({error}): using the default schedule. Run `escodegen tune`"
            warnings.warn(message, stacklevel=1)
            return None
        return schedule
