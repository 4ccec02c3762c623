"""Locating the UE's first antenna from its SRS: step S.2."""

from bs_node.estimation.locator import Location, Locator, search_bytes
from bs_node.estimation.steering import likelihood_map

__all__ = ["Location", "Locator", "likelihood_map", "search_bytes"]
