"""Joining a dask cluster."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

import dask

from xcca._errors import InputError, warn
from xcca.cli._terminal import brief


@contextmanager
def joined(address: str | None) -> Iterator[None]:
    """Run the block on the cluster at `address`, or on dask's current scheduler."""
    if address is None:
        yield
        return
    if not address.strip():  # as an unset shell variable leaves it
        raise InputError("--scheduler is empty. Give an address such as tcp://HOST:8786, or leave it out.")
    from distributed import Client

    try:
        client = Client(address, set_as_default=False)  # a default outlives a failure to connect
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address} cannot be reached ({brief(error)}). Check the address, as in "
            "tcp://HOST:8786, and that the scheduler runs."
        ) from error
    with closing(client), client.as_current(), dask.config.set(scheduler=client):
        if not client.nthreads():
            warn(f"The cluster at {address} has no workers yet. The job waits for one.")
            client.wait_for_workers(1)
        yield
