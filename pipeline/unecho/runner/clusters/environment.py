"""The environment of a worker, wherever it runs. The container image sets the same values."""

WORKER_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    # A paused worker holds no results that it could drop, so it would never resume.
    "distributed.worker.memory.pause": False,
}
"""Dask's own settings."""

WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    # Dask's own choice for its workers, which is too late to make in one that is forked.
    "PYTHONHASHSEED": "6640",
    # Each block reuses the pages of the last, which is far cheaper than mapping new ones.
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_THRESHOLD_": str(1 << 28),
    "MALLOC_TRIM_THRESHOLD_": str(1 << 29),
    **{f"DASK_{key.upper().replace('.', '__')}": str(on) for key, on in WORKER_SETTINGS.items()},
}

WORKFLOW_VARIABLE = "UNECHO_PRELOAD"
"""Names a workflow file for the fork server, which then loads only the steps that are in it."""
