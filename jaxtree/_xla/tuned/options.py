"""Options of XLA's compilers that suit a time loop."""

import functools
import os
from typing import Any

import jax

_FOR_CPU = {
    # Many small loops gain nothing from MLIR's emitters or LLVM's later passes, which are slow.
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_prefer_vector_width": 512,  # where the processor has it
}
# Without WHILE, the host is asked after each step whether to go on.
FOR_CUDA = {
    "xla_gpu_enable_command_buffer": "FUSION,CUBLAS,CUSTOM_CALL,DYNAMIC_SLICE_FUSION,"
    "CONDITIONAL,WHILE"
}


@functools.cache
def compiler_options() -> dict[str, Any]:
    """Only those that this XLA knows, since it refuses any other, and that `XLA_FLAGS` leaves."""
    on_cuda = "cuda" in jax.devices()[0].client.platform_version.lower()
    wanted: dict[str, Any] = _FOR_CPU if jax.default_backend() == "cpu" else {}
    return {
        name: value
        for name, value in (FOR_CUDA if on_cuda else wanted).items()
        if name not in os.environ.get("XLA_FLAGS", "") and _accepted({name: value})
    }


def _accepted(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: ()).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True
