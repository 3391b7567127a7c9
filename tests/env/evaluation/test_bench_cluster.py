"""--ray-address, against two nodes on loopback, in a network namespace that has nothing else."""

import fcntl
import json
import os
import socket
import struct
import subprocess
import sys
import time
from pathlib import Path

import pytest

from spp_env.evaluation.rows import TIMINGS

AGENT = """
import os, time
from pathlib import Path
import numpy as np
import spp_env
from steering import turn

def make(scenario):
    if gate := os.environ.get("GATE"):  # on the cluster: say where this runs, and wait to be let go
        import ray
        Path(gate, ray.get_runtime_context().get_node_id()).write_text(__file__)
        while not Path(gate, "open").exists():
            time.sleep(0.05)
    inner, gain = spp_env.make_policy("cbf", scenario), np.load("data/gain.npy")
    return lambda observations: turn(inner.act(observations), gain)
"""


OWN = """
import numpy as np
import spp_env

layout = spp_env.generator("crossing")
wind = lambda view: [5 * np.load("data/gain.npy"), 0]
"""


def rows(folder, *more):
    policies = ["pilots/agent.py:make", f"{folder}/pilots/agent.py:make", "model.zip", "orca"]
    words = [sys.executable, "-m", "spp_env", "bench", "swap", "--episodes", "2", "--json", *more]
    words += ["pilots/own.py:layout", "--wind", "uniform", "--wind", f"{folder}/pilots/own.py:wind"]
    words += [word for policy in policies for word in ("--policy", policy)]
    plain = {key: value for key, value in os.environ.items() if key != "GATE"}
    return subprocess.Popen(words, cwd=folder, env=plain, stdout=subprocess.PIPE)


def untimed(process):
    output = process.communicate(timeout=300)[0]
    assert process.returncode == 0
    return [row | dict.fromkeys(TIMINGS) for row in json.loads(output)["rows"]]


def on_two_nodes(scratch):
    """Runs inside the namespace."""
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    with socket.socket() as handle:
        fcntl.ioctl(handle, 0x8914, struct.pack("16sH22x", b"lo", 0x1))  # bring it up
    from spp_env.evaluation.local_ray import on_loopback

    user, gate = Path(scratch, "user"), Path(scratch, "gate")
    expected = untimed(rows(user))
    assert [row["errors"] for row in expected] == [0] * 16
    with on_loopback({"GATE": str(gate)}):
        from ray.cluster_utils import Cluster

        node = {"resources": {"TPU": 0}, "include_dashboard": False, "node_ip_address": "127.0.0.1"}
        cluster = Cluster(initialize_head=True, head_node_args=node)
        try:
            doomed = cluster.add_node(**node)
            running = rows(user, "--ray-address", cluster.address)
            while len(list(gate.iterdir())) < 2:  # both nodes hold a job
                assert running.poll() is None
                time.sleep(0.1)
            user.rename(user.with_name("gone"))  # the workers have only what they were sent
            user.mkdir()
            cluster.remove_node(doomed, allow_graceful=False)
            sources = [path.read_text() for path in gate.iterdir()]
            (gate / "open").touch()
            assert untimed(running) == expected
            assert not any(source.startswith(scratch) for source in sources)
            import spp_env

            own = (lambda seed: "swap8", "straight", {"breeze": lambda view: [3, 1]}, 1)
            here, there = (spp_env.bench(*own, ray_address=at) for at in (None, cluster.address))
            assert there.rows[0]["mean_effort"] == here.rows[0]["mean_effort"] > 0
        finally:
            cluster.shutdown()


@pytest.mark.peers
def test_a_cluster_gets_the_users_files_survives_a_node_and_gives_the_same_rows(tmp_path):
    import numpy as np
    from stable_baselines3 import PPO

    import spp_env
    from spp_env.faces.sb3 import SB3VecEnv

    isolated = ["unshare", "--map-root-user", "--net"]
    if subprocess.run([*isolated, "true"], capture_output=True).returncode:
        pytest.skip("this system allows no network namespace")
    user = tmp_path / "user"
    for folder in (user / "pilots", user / "data", tmp_path / "gate"):
        folder.mkdir(parents=True)
    (user / "pilots" / "agent.py").write_text(AGENT)
    (user / "pilots" / "steering.py").write_text("turn = lambda a, gain: a * [1, gain, 1]\n")
    (user / "pilots" / "own.py").write_text(OWN)
    np.save(user / "data" / "gain.npy", 0.8)
    PPO("MlpPolicy", SB3VecEnv(spp_env.vector_env("swap8")), seed=0).save(user / "model.zip")
    code = f"import test_bench_cluster; test_bench_cluster.on_two_nodes({str(tmp_path)!r})"
    path = os.pathsep.join([str(Path(__file__).parent), os.environ.get("PYTHONPATH", "")])
    env = os.environ | {"PYTHONPATH": path.rstrip(os.pathsep), "HOME": str(tmp_path)}
    run = subprocess.run(
        [*isolated, sys.executable, "-c", code],
        env=env,
        capture_output=True,
        text=True,
        timeout=600,
        start_new_session=True,  # Ray ends its whole process group when it goes
    )
    assert run.returncode == 0, run.stderr[-4000:]


@pytest.mark.peers
@pytest.mark.parametrize(
    ("address", "message"), [("127.0.0.1:{}", "Cannot join a Ray cluster"), ("head", "HOST:PORT")]
)
def test_a_wrong_address_is_refused_at_once(address, message):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))  # held, and not listening
        words = ["bench", "demo", "--ray-address", address.format(unused.getsockname()[1])]
        run = subprocess.run(
            [sys.executable, "-m", "spp_env", *words], capture_output=True, text=True
        )
    assert run.returncode == 2
    assert message in run.stderr
