"""Model specifications: shared components, then one folder for each paper."""

from .bastion import Bastion

__all__ = ["Bastion"]
