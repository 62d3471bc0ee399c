"""A case brought to life: set up, stepped in time, and recorded."""

from escodegen.simulation.simulation import Simulation

__all__ = ["Simulation"]
