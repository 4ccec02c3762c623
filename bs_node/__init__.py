"""The base station: its settings, procedure, AoD estimator and process."""

from bs_node.acquisition import Acquired
from bs_node.process import serve
from bs_node.settings import BsSettings

__all__ = ["Acquired", "BsSettings", "serve"]
