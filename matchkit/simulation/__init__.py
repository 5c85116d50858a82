"""Monte Carlo studies of the estimators."""

from matchkit.simulation.runner import simulate
from matchkit.simulation.summary import Simulation

__all__ = ["Simulation", "simulate"]
