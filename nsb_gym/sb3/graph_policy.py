"""Users' saved models name `GraphPolicy` by this module."""

from nsb_gym.models.graph_policy import GraphPolicy

__all__ = ["GraphPolicy"]

GraphPolicy.__module__ = __name__
