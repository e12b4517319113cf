"""Joining the other processes of a distributed run."""

import os
import socket
import sys
import threading
from typing import Any

from jaxtree.cli.stopping import leave
from jaxtree.errors import InputError, warn

_COUNTS = {"num_processes": "JAX_NUM_PROCESSES", "process_id": "JAX_PROCESS_ID"}
_RANKS = ("JAX_PROCESS_ID", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID")


def join(seconds: float) -> None:
    """Wait until every process has started, or end this one after `seconds`."""
    import jax

    for name in ("JAX_COORDINATOR_ADDRESS", "JAX_COORDINATOR_BIND_ADDRESS"):
        host, _, port = os.environ.get(name, "").rpartition(":")
        if os.environ.get(name) and not (host and port.isdecimal() and 0 < int(port) < 65536):
            raise InputError(
                f"{name}={os.environ[name]} needs a host and a port, such as first-machine:12355."
            )
    if not seconds > 0:
        raise InputError("--join-timeout must be longer than zero, such as 5min.")
    address = os.environ.get("JAX_COORDINATOR_ADDRESS")
    # Left to itself, JAX listens on every interface, and lets in whoever connects.
    listen = os.environ.get("JAX_COORDINATOR_BIND_ADDRESS") or address
    first = next((os.environ[name] for name in _RANKS if name in os.environ), None) == "0"
    if first and listen:
        _require_free(listen)
    elif first:
        warn(
            "Without JAX_COORDINATOR_ADDRESS the coordinator listens on every interface, with no "
            "authentication. Set it to this machine's address on the cluster's network, and a port."
        )
    place = address or "the job's first machine"
    late = (
        f"Not every process had joined at {place} after {seconds:g} s. Start each with the same "
        "address and JAX_NUM_PROCESSES and its own JAX_PROCESS_ID, or raise --join-timeout."
    )
    # At its own time limit JAX aborts with a native stack trace, so ours comes first.
    limit = threading.Timer(seconds, leave, (late, 1))
    limit.daemon = True
    # This service takes SIGTERM as notice to save a checkpoint, and keeps the process running.
    jax.config.update("jax_enable_preemption_service", False)
    print(f"Waiting up to {seconds:g} s for the other processes.", file=sys.stderr, flush=True)
    limit.start()
    try:
        given: Any = {k: int(os.environ[name]) for k, name in _COUNTS.items() if name in os.environ}
        jax.distributed.initialize(
            **given, coordinator_bind_address=listen, initialization_timeout=int(seconds) + 60
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"Cannot join the other processes: {error} Start under SLURM or MPI, or set "
            "JAX_COORDINATOR_ADDRESS, JAX_NUM_PROCESSES and JAX_PROCESS_ID."
        ) from None
    finally:
        limit.cancel()


def _require_free(address: str) -> None:
    """Raise if this machine cannot listen there, since JAX would crash in native code."""
    host, _, port = address.rpartition(":")
    try:
        places = socket.getaddrinfo(host.strip("[]"), int(port), type=socket.SOCK_STREAM)
        for count, (family, *_, place) in enumerate(places, start=1):
            try:
                return socket.create_server(place, family=family).close()
            except OSError:
                if count == len(places):  # one of a name's addresses is enough
                    raise
    except OSError as error:
        raise InputError(
            f"The first process cannot listen at {address}: {error.strerror}. Choose a free port, "
            "and if the others reach this machine by an address that is not its own, set "
            "JAX_COORDINATOR_BIND_ADDRESS to one that is."
        ) from None
