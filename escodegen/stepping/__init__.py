"""Advancing in time, or towards a steady state. Each way of doing so is a `Stepper`."""

from escodegen.stepping.stepper import Stepper, Timing

__all__ = ["Stepper", "Timing"]
