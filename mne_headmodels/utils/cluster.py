"""A Dask cluster as joblib's backend."""

from collections.abc import Iterator
from contextlib import contextmanager

import joblib
from mne.utils import logger

from .checks import import_optional

_TIMEOUT = 10  # s, to reach a scheduler
_WAIT_FOR_WORKERS = 3600  # s; they may be in a batch system's queue


@contextmanager
def cluster(address: str) -> Iterator[None]:
    """Send the jobs of a block to the Dask scheduler at ``address``."""
    distributed = import_optional("distributed", 'A scheduler (the extra "dask")')
    try:
        client = distributed.Client(address, timeout=_TIMEOUT)
    except (OSError, ValueError) as error:
        raise OSError(f"No Dask scheduler answers at {address} ({error}).") from error
    options = {"client": client, "wait_for_workers_timeout": _WAIT_FOR_WORKERS}
    with client, joblib.parallel_config("dask", **options):
        threads = sum(client.nthreads().values())
        logger.info(f"The cluster at {address} has room for {threads} at a time")
        # While a cluster has a single thread, joblib would run every job here.
        backend = joblib.parallel.get_active_backend()[0]
        count = backend.effective_n_jobs
        backend.effective_n_jobs = lambda n_jobs: max(count(n_jobs), 2)
        yield
