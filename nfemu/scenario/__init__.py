"""Scenarios: their model, and reading them from files and overrides."""

from nfemu.scenario.loading import changed, load_scenario, parse_value
from nfemu.scenario.model import Scenario

__all__ = ["Scenario", "changed", "load_scenario", "parse_value"]
