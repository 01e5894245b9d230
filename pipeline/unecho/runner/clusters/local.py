"""A cluster on this machine, which listens on loopback only."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from unecho.runner.clusters.environment import WORKER_SETTINGS
from unecho.runner.clusters.forkserver import start_forkserver

if TYPE_CHECKING:
    from distributed import Client


@contextmanager
def local_client(workers: int, worker_bytes: int, dashboard: bool) -> Iterator["Client"]:
    start_forkserver()
    import dask
    from distributed import Client, LocalCluster

    settings = {
        "distributed.worker.multiprocessing-method": "forkserver",
        # A local worker takes the driver's settings, and not those in its environment.
        **WORKER_SETTINGS,
        "distributed.admin.tick.limit": "1h",
        # Dask's watch on itself would take a few percent of the cores that the workers use.
        "distributed.admin.tick.interval": "1s",
        "distributed.admin.system-monitor.interval": "2s",
        "distributed.worker.memory.monitor-interval": "500ms",
    }
    environment = dict(os.environ)
    try:
        with (
            dask.config.set(settings),
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=worker_bytes,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": dashboard},
                silence_logs=logging.CRITICAL,
                preload=["unecho.runner.clusters.worker"],
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client
    finally:
        # Dask sets the workers' variables in this process.
        for name in set(os.environ) - set(environment):
            del os.environ[name]
