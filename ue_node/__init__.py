"""The user equipment: its settings, procedure, estimators and process."""

from ue_node.acquisition import RoundResult
from ue_node.process import serve
from ue_node.settings import UeSettings

__all__ = ["RoundResult", "UeSettings", "serve"]
