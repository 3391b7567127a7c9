"""A Ray instance that stays on this machine."""

import contextlib
import logging
import os
from collections.abc import Iterator, Mapping
from typing import Any
from unittest import mock

from spp_env.feedback.errors import InputError

_SETTINGS = {
    # Despite its name, this is the switch on every system. Without it Ray listens on the
    # machine's outward address, which it finds by aiming a socket at a public name server.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
}


def import_ray() -> Any:
    try:
        import ray
    except ImportError as error:
        raise InputError("Ray is not installed. Install spp-env with its ray extra.") from error
    if ray.is_initialized():
        raise InputError("Ray is already running in this process. Call ray.shutdown() first.")
    return ray


@contextlib.contextmanager
def on_loopback(environment: Mapping[str, str] | None = None) -> Iterator[Any]:
    """Yield the `ray` module, set so that what it starts looks up nothing beyond this machine."""
    with mock.patch.dict(os.environ, {**_SETTINGS, **(environment or {})}):
        ray = import_ray()
        from ray._private import node, ray_constants

        with (
            # Ray read the switch when it was first imported, which may have been before this call.
            mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False),
            # The API server asks cloud metadata services where it runs, even with the dashboard and
            # usage statistics off, and no setting stops it. Tasks and actors do without it.
            mock.patch.object(node.Node, "start_api_server", lambda *_, **__: None),
        ):
            yield ray


@contextlib.contextmanager
def local_ray(cpus: int, environment: Mapping[str, str] | None = None) -> Iterator[Any]:
    """Yield the `ray` module, connected to a new instance on loopback that ends with the block.

    `environment` holds variables for the instance's workers.
    """
    with on_loopback(environment) as ray:
        try:
            ray.init(
                address="local",
                num_cpus=cpus,
                resources={"TPU": 0},  # a TPU's type is also read from cloud metadata
                include_dashboard=False,
                log_to_driver=False,
                logging_level=logging.ERROR,
                object_store_memory=200 * 2**20,
                _node_ip_address="127.0.0.1",
            )
            yield ray
        finally:
            ray.shutdown()
