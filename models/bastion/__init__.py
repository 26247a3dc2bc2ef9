"""BASTION (Cho and Matteson): a locally adaptive trend, seasons, outliers and volatility."""

from ._spec import Bastion

__all__ = ["Bastion"]
