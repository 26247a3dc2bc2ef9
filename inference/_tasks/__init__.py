"""Call one function on many items: on this machine's cores, under vmap, or on an executor."""

from ._batch import Outcome
from ._remote import check_executor
from ._run import Resources, run_tasks

__all__ = ["Outcome", "Resources", "check_executor", "run_tasks"]
