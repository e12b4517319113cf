"""Compile for an H100 that is not attached, and count what each loop would launch. Nothing is run.

    python benchmarks/h100.py [WORKLOAD...] [--members 8192]

It needs the extra `cuda`, and no GPU. All is in float32. The bytes are those that a loop's kernels
read and write in one turn, for each member, if nothing stays in a cache. A call of cuSPARSE counts
as one kernel, and so does a copy.
"""

import argparse
import math
import os
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

os.environ.update(JAX_PLATFORMS="cpu", JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1")

import jax
from jax.experimental import topologies
from workloads import FEW, WORKLOADS, Workload, jitted

import jaxtree as jt
from jaxtree._xla.tuned import options

H100 = """
platform_name: "CUDA" device_description_str: "H100"
runtime_version { major: 13 } dnn_version_info { major: 9 }
gpu_device_info {
  cuda_compute_capability { major: 9 } core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  registers_per_block_limit: 65536 registers_per_core_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472 l2_cache_size: 52428800
  device_memory_size: 84825604096 memory_bandwidth: 3350000000000
  driver_version: "13.0.0" runtime_version: "13.0.0" compile_time_toolkit_version: "13.0.0"
}
"""


def compiled(workload: Workload, members: int, dumps: str) -> Any:
    topology = topologies.get_topology_desc(platform="cuda", target_config=H100, topology="1x1x1")
    card = jax.NamedSharding(topologies.make_mesh(topology, (1,), ("card",)), jax.P())

    def on_card(x: Any) -> jax.ShapeDtypeStruct:
        shape = (members, *x.shape[1:]) if x.shape[:1] == (FEW,) else x.shape
        return jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(x.dtype), sharding=card)

    whole, arrays = jitted(workload)
    wanted = getattr(options, "FOR_CUDA", {}) | {"xla_dump_to": dumps}  # version 0.2 has none
    return whole.lower(jax.tree.map(on_card, arrays)).compile(wanted)


class Operation(NamedTuple):
    size: int
    kind: str
    operands: list[str]
    called: list[str]
    turns: str


def size(types: str) -> int:
    arrays = re.findall(r"(pred|[a-z]+(\d+))\[([\d,]*)\]", types)
    return sum(
        int(bits or 8) // 8 * math.prod(int(n) for n in shape.split(",") if n)
        for _, bits, shape in arrays
    )


def computations(text: str) -> dict[str, dict[str, Operation]]:
    """The operations of each computation in XLA's text, by name."""
    found: dict[str, dict[str, Operation]] = {}
    for line in text.splitlines():
        if title := re.match(r"(?:ENTRY )?%(\S+) \(.*\{$", line):
            own = found[title[1]] = {}
        elif parts := re.match(r" +(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\(([^)]*)\)", line):
            called = re.findall(r"%([\w.-]+)", line[parts.end() :])
            turns = re.search(r'known_trip_count":{"n":"(\d+)', line)
            operands = re.findall(r"%([\w.-]+)", parts[4])
            own[parts[1]] = Operation(
                size(parts[2]), parts[3], operands, called, turns[1] if turns else "many"
            )
    return found


Computation = dict[str, Operation]
IN_PLACE = {"dynamic-update-slice": 1, "scatter": 2}  # the operand that has the new values
KERNELS = ("fusion", "copy", "custom-call", "sort")


def moved(kernel: Operation, around: Computation, fused: Computation) -> int:
    """Of an array that is only sliced, or updated in place, the slices count."""

    def read(name: str) -> int:
        def by(user: str, x: Operation) -> int:
            if x.kind in ("bitcast", "copy", "transpose") and read(user):
                return read(user)
            if x.kind in IN_PLACE and x.operands[0] == name:
                return 0
            return x.size if x.kind in ("slice", "dynamic-slice", "gather") else fused[name].size

        return sum(by(user, x) for user, x in fused.items() if name in x.operands)

    if not fused:
        return kernel.size + sum(around[x].size for x in kernel.operands)
    updates = (x for x in fused.values() if x.kind in IN_PLACE)
    unwritten = sum(x.size - fused[x.operands[IN_PLACE[x.kind]]].size for x in updates)
    given = sum(min(x.size, read(name)) for name, x in fused.items() if x.kind == "parameter")
    return given + kernel.size - unwritten


def describe(parts: dict[str, Computation], names: list[str], title: str, members: int) -> None:
    """Print the kernels and bytes of some computations, and of each loop or branch in them."""
    own = {name: x for each in names for name, x in parts.get(each, {}).items()}
    kernels = [x for x in own.values() if x.kind in KERNELS]
    traffic = sum(moved(x, own, parts[x.called[0]] if x.kind == "fusion" else {}) for x in kernels)
    print(f"{title}: {len(kernels)} kernels, {traffic / members:,.0f} B", flush=True)
    indent = " " * (len(title) - len(title.lstrip()) + 2)
    for x in own.values():
        if inner := {"while": f"each of {x.turns} turns", "conditional": "branches"}.get(x.kind):
            describe(parts, x.called, indent + inner, members)


def report(name: str, members: int) -> None:
    with tempfile.TemporaryDirectory() as dumps:
        program = compiled(WORKLOADS[name](), members, dumps)
        thunks = next(Path(dumps).glob("*after_thunk_passes.txt")).read_text()
    text, scratch = program.as_text(), program.memory_analysis().temp_size_in_bytes
    describe(computations(text), re.findall(r"^ENTRY %(\S+)", text, re.M), name, members)
    waits = len(re.findall(r"^\d+: kWhile", thunks, re.M))
    print(f"  {scratch / members / 1e3:,.0f} kB of scratch a member; the host drives {waits} loops")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help=", ".join(WORKLOADS))
    parser.add_argument("--members", type=int, default=8192)
    given = parser.parse_args()
    warnings.simplefilter("ignore", jt.JaxtreeWarning)
    for name in given.workloads or WORKLOADS:
        report(name, given.members)


if __name__ == "__main__":
    main()
