"""The case file: read, checked, and turned into plain records."""

from escodegen.case.case import Case, load

__all__ = ["Case", "load"]
