"""XLA's options for programs that are long chains of small operations."""

import functools
from typing import Any

import jax

_CPU_OPTIONS: dict[str, Any] = {
    # Chains already fill the cores, so threads within an operation only add waiting.
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # Library calls cost more than the short sums that they replace.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    # The older code generator compiles a fifth faster, where it still exists.
    "xla_cpu_use_fusion_emitters": False,
}


@functools.cache
def compiler_options() -> dict[str, Any]:
    """The options that this XLA knows: they come and go between releases."""
    if jax.default_backend() != "cpu":
        return {}
    probe = jax.jit(lambda: 0).lower()
    known = {}
    for name, value in _CPU_OPTIONS.items():
        try:
            probe.compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known
