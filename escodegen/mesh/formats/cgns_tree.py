"""A node of a CGNS file's tree, whether ADF or HDF5 stores it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from escodegen import files
from escodegen.errors import InputError


@dataclass
class Node:
    source: str
    name: str
    label: str
    is_link: bool
    load_values: Callable[[], np.ndarray]
    """Flat, with the first index fastest."""
    load_children: Callable[[], list["Node"]]

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.source}: {self.label} {self.name!r} {problem}")

    @cached_property
    def children(self) -> list["Node"]:
        children = self.load_children()
        for child in children:
            if child.is_link:
                raise self.error(f"links to {child.name!r} elsewhere; `cgnsconvert -l` makes one file of them")
        return children

    def labelled(self, label: str) -> list["Node"]:
        return [child for child in self.children if child.label == label]

    def find(self, name: str) -> "Node | None":
        return next((child for child in self.children if child.name == name), None)

    def child(self, name: str) -> "Node":
        if (found := self.find(name)) is None:
            raise self.error(f"has no {name}")
        return found

    def values(self, count: int | None = None) -> np.ndarray:
        values = self.load_values()
        if count is not None and len(values) != count:
            raise self.error(f"should hold {count:,} values, and has {len(values):,}")
        return values

    def integers(self, count: int | None = None) -> np.ndarray:
        if (values := self.values(count)).dtype.kind not in "iu":
            raise self.error("should hold whole numbers")
        return values.astype(np.int64)

    @property
    def text(self) -> str:
        return files.canonical_name(files.decode(self.values().tobytes().partition(b"\0")[0]))
