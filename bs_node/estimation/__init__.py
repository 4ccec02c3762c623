"""Locating the UE's first antenna from its SRS: step S.2."""

from bs_node.estimation.locator import (
    Location as Location,
    Locator as Locator,
    search_bytes as search_bytes,
)
from bs_node.estimation.steering import likelihood_map as likelihood_map
