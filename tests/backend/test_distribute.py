"""Two replicas draw different channels, and a seed repeats them."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from framework import tensorflow_only, torch_only

pytestmark = pytest.mark.traced


def start(*arguments, script="replicas.py", **environment):
    command = [sys.executable, str(Path(__file__).with_name(script)), *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env={**os.environ, **environment}, text=True, **pipes)


def finish(processes):
    try:
        outputs = [process.communicate(timeout=240) for process in processes]
    finally:
        for process in processes:
            process.kill()
    for process, (_, errors) in zip(processes, outputs, strict=True):
        assert process.returncode == 0, errors
    return [json.loads(out.splitlines()[-1]) for out, _ in outputs]


def check(result):
    assert result["replicas"] == 2
    (h, ber), (again, _), (other, _) = (map(np.array, run) for run in result["runs"])
    assert h.shape == (2, 4) and np.abs(h[0] - h[1]).min() > 1e-4
    np.testing.assert_array_equal(again, h)
    assert np.abs(other - h).min() > 1e-4
    # Between BPSK's error rates at 0 dB without fading and with Rayleigh's.
    assert (ber > 0.079).all() and (ber < 0.16).all()
    assert result["weight"] == pytest.approx(0.5, abs=0.04)


@tensorflow_only
@pytest.mark.slow
def test_two_devices():
    check(*finish([start("mirrored")]))


@tensorflow_only
@pytest.mark.slow
def test_two_workers():
    with socket.socket() as first, socket.socket() as second:
        for listener in (first, second):
            listener.bind(("127.0.0.1", 0))
        workers = [f"127.0.0.1:{listener.getsockname()[1]}" for listener in (first, second)]
    clusters = [
        {"cluster": {"worker": workers}, "task": {"type": "worker", "index": i}} for i in (0, 1)
    ]
    results = finish(
        [start("workers", TF_CONFIG=json.dumps(c), no_proxy="127.0.0.1") for c in clusters]
    )
    assert results[0] == results[1]
    check(results[0])


@torch_only
def test_two_processes(tmp_path):
    store = str(tmp_path / "store")
    loopback = {"GLOO_SOCKET_IFNAME": socket.if_indextoname(1)}
    results = finish([start(store, rank, script="ranks.py", **loopback) for rank in "01"])
    assert results[0] == results[1]
    h, again, other = np.array(results[0])
    assert h.shape == (2, 4) and np.abs(h[0] - h[1]).min() > 1e-4
    np.testing.assert_array_equal(again, h)
    assert np.abs(other - h).min() > 1e-4
