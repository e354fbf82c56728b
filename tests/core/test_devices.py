"""Sweeps that are killed, and work that is shared among devices and hosts."""

import os
import socket
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxvar as jv
from jaxvar.cli.main import main
from tests.common import DRIMUS, ROOT, ci, long
from tests.on_devices import shared_work

JOB = f"""greeks = ["v0"]
market = {{ spot = 100, rate = 0.03 }}
model = {{ name = "heston", {", ".join(f"{k} = {v}" for k, v in DRIMUS.items())} }}
contract = [{{ type = "VarianceSwap", maturity = [0.5, 1], strike = 0.08 }}]
scenarios.random = {{ count = 5000, v0 = [0.01, 0.2], kappa = [1, 5], time = [0, 0.1] }}
"""


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    path = tmp_path_factory.mktemp("devices") / "job.toml"
    path.write_text(JOB)
    return path


@pytest.fixture(scope="module")
def rows(job):
    assert main(["sweep", str(job), "-o", str(job.parent / "alone"), "--no-cache"]) == 0
    return jv.Sweep.load(job.parent / "alone").to_frame()


@pytest.fixture
def launch(job, tmp_path):
    processes = []

    def launch(*flags, devices=1, dies_after=0, results="-"):
        script = [sys.executable, "-m", "tests.on_devices", str(dies_after), str(results)]
        env = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
        env |= {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
        command = [*script, str(job), "-o", str(tmp_path / "out"), *flags]
        processes.append(subprocess.Popen(command, cwd=ROOT, env=env))
        return processes[-1]

    yield launch
    for process in processes:
        process.kill()
        process.wait()


def assert_stopped_midway(folder):
    assert 0 < len(jv.Sweep.load(folder)) < 5000


def assert_same_work(results, devices):
    found, expected = np.load(results), shared_work() | {"meshes": [devices] * 4}
    for name, value in expected.items():
        assert_allclose(found[name], value, rtol=1e-9, err_msg=name)


@pytest.mark.ci
def test_a_killed_sweep_resumes_on_four_devices_with_the_rows_of_one(launch, rows, tmp_path):
    assert launch(dies_after=9).wait(200) == -9
    assert_stopped_midway(tmp_path / "out")
    assert launch(devices=4, results=tmp_path / "four.npz").wait(200) == 0
    assert_frame_equal(jv.Sweep.load(tmp_path / "out").to_frame(), rows, check_exact=True)
    assert_same_work(tmp_path / "four.npz", 4)


@pytest.mark.parametrize("more", [ci(False), long(True)])
def test_two_hosts_give_those_rows_though_one_is_killed(launch, rows, tmp_path, more):
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.skip("JAX would join the processes at an address that is not loopback")

    def hosts(dies_after, results):
        with socket.create_server(("127.0.0.1", 0)) as free:
            flags = ["--coordinator", f"127.0.0.1:{free.getsockname()[1]}", "--processes", "2"]
        return [
            launch(*flags, "--process", str(i), dies_after=i * dies_after, results=results(i))
            for i in range(2)
        ]

    first, second = hosts(5, lambda i: "-")
    assert second.wait(200) == -9
    first.kill()  # as a cluster would; alone, it waits for the other's heartbeat to lapse
    first.wait()
    assert_stopped_midway(tmp_path / "out")
    both = hosts(0, lambda i: tmp_path / f"{i}.npz" if more else "-")
    assert [process.wait(200) for process in both] == [0, 0]
    assert_frame_equal(jv.Sweep.load(tmp_path / "out").to_frame(), rows, check_exact=True)
    for i in range(2 * more):
        assert_same_work(tmp_path / f"{i}.npz", 2)
