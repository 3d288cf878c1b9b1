"""A search and a save on a scheduler and two workers that share nothing but a mock of S3.

    python tests/engine/isolated_cluster.py

Each has a network namespace and a temporary folder of its own. They and the client meet on a bridge in a
further namespace, so nothing listens on the machine's network, and all is gone when the script ends. It needs
Linux, `ip`, `unshare`, `nsenter` and the privilege to use them, and is skipped otherwise.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import ExitStack
from pathlib import Path

SKIPPED = 77
HUB, SCHEDULER = "10.0.0.1", "tcp://10.0.0.2:8786"
MAKE_BRIDGE = "ip link add name bridge0 type bridge"
# Hides the client's temporary folder, then waits for its network.
NODE = 'mount -t tmpfs tmpfs "$TMPDIR" && echo && read -r line && exec "$@"'


def shell(command):
    subprocess.run(command.split(), check=True)


def has_privilege():
    if not all(map(shutil.which, ["ip", "unshare", "nsenter", "mount"])):
        return False
    trial = f"{MAKE_BRIDGE} && ip link add name hub0 type veth peer name node0"
    return (
        subprocess.run(["unshare", "--net", "--mount", "sh", "-c", trial], capture_output=True).returncode
        == 0
    )


def start_node(number, arguments, cleanup):
    """Run a module of Python at the address 10.0.0.NUMBER."""
    command = [
        "unshare",
        "--net",
        "--mount",
        "sh",
        "-c",
        NODE,
        "sh",
        sys.executable,
        "-m",
        *arguments.split(),
    ]
    node = cleanup.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
    cleanup.callback(node.kill)
    assert node.stdout.readline(), "the node did not start"
    shell(f"ip link add name hub{number} type veth peer name node0 netns {node.pid}")
    shell(f"ip link set hub{number} master bridge0 up")
    for step in (f"addr add 10.0.0.{number}/24 dev node0", "link set node0 up", "link set lo up"):
        shell(f"nsenter --target {node.pid} --net ip {step}")
    node.stdin.write(b"\n")
    node.stdin.flush()


def fit_and_save(client, options):
    import numpy as np
    import pytest
    import s3fs
    import xarray as xr

    import xcca

    warnings.filterwarnings("ignore", "The best ridge")
    rng = np.random.default_rng(0)
    x = rng.normal(size=(64_000, 12))
    y = 0.3 * x[:, :4] + rng.normal(size=(64_000, 4))
    sets = xr.Dataset({"x": (("time", "sensor"), x), "y": (("time", "outcome"), y)})
    search = {"ridge": [0.0, 0.1, 1.0], "cv": 5, "n_modes": 3}
    expected = xcca.cca_cv(sets.x, sets.y, **search)

    encoding = {name: {"chunks": (8_000, sets[name].shape[1])} for name in sets}
    local = Path(tempfile.gettempdir(), "input.zarr")
    s3fs.S3FileSystem(**options).mkdir("bucket")
    sets.to_zarr("s3://bucket/input.zarr", encoding=encoding, consolidated=False, storage_options=options)
    sets.to_zarr(local, encoding=encoding, consolidated=False)

    networks = client.run(os.readlink, "/proc/self/ns/net").values()
    scheduler = client.run_on_scheduler(os.readlink, "/proc/self/ns/net")
    assert len({*networks, scheduler, os.readlink("/proc/self/ns/net")}) == 4

    shared = xr.open_zarr("s3://bucket/input.zarr", consolidated=False, storage_options=options)
    result = xcca.cca_cv(shared.x, shared.y, **search)
    assert result.x_scores.chunks is not None
    for overwrite in (False, True):
        xcca.save(result, "s3://bucket/result.zarr", overwrite=overwrite, storage_options=options)
        loaded = xcca.load("s3://bucket/result.zarr", storage_options=options)
        xr.testing.assert_allclose(loaded, expected, rtol=1e-9, atol=1e-9)
    print("The search, a save and an overwrite match the fit in memory.")

    hidden = xr.open_zarr(local, consolidated=False)
    with pytest.raises(xcca.InputError, match="does not see the input"):
        xcca.cca(hidden.x, hidden.y)
    with pytest.raises(xcca.InputError, match="a dask worker does not see it"):
        xcca.save(result, local.with_name("result.zarr"))
    print("An input and a store that only the client sees are refused.")


def in_the_hub():
    import logging

    from distributed import Client
    from moto.server import ThreadedMotoServer

    for step in (
        MAKE_BRIDGE,
        f"ip addr add {HUB}/24 dev bridge0",
        "ip link set bridge0 up",
        "ip link set lo up",
    ):
        shell(step)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with ExitStack() as cleanup:
        mock = ThreadedMotoServer(HUB, 9000, verbose=False)
        mock.start()
        cleanup.callback(mock.stop)
        start_node(2, "distributed.cli.dask_scheduler --host 10.0.0.2 --no-dashboard", cleanup)
        for number in (3, 4):
            worker = f"{SCHEDULER} --host 10.0.0.{number} --nthreads 1 --no-nanny --no-dashboard"
            start_node(number, f"distributed.cli.dask_worker {worker} --death-timeout 60", cleanup)
        client = cleanup.enter_context(Client(SCHEDULER, timeout=60))
        client.wait_for_workers(2, timeout=60)
        fit_and_save(client, {"endpoint_url": f"http://{HUB}:9000", "key": "dummy", "secret": "dummy"})


def main():
    if not has_privilege():
        print("Skipped: network namespaces cannot be made here.")
        return SKIPPED
    start = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        inherited = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
        own = {"TMPDIR": folder, "AWS_EC2_METADATA_DISABLED": "true", "DASK_LOGGING__DISTRIBUTED": "critical"}
        # Only a process that `unshare` has started makes the bridge.
        hub = f"import runpy; runpy.run_path({__file__!r})['in_the_hub']()"
        status = subprocess.run(
            ["unshare", "--net", sys.executable, "-c", hub], env=inherited | own
        ).returncode
    print(f"{'Failed' if status else 'Passed'} in {time.monotonic() - start:.0f} s.")
    return status


if __name__ == "__main__":
    sys.exit(main())
