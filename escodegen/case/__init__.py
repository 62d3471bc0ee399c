"""The case file: read, checked, and turned into plain records."""

from escodegen.case.case import Case
from escodegen.case.loading import load

__all__ = ["Case", "load"]
