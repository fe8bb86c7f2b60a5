"""What can be checked of cluster/ without Docker, Kubernetes, Slurm or other hosts."""

import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import yaml

from distbb.common.files import sole_use
from distbb.runtime.cluster.environment import private_environment
from tests.command import run, write_returns
from tests.problems import random_returns

ROOT = Path(__file__).parents[2]


def test_the_launcher_file_fits_the_schema_of_ray():
    from ray.autoscaler._private.util import prepare_config, validate_config

    config = yaml.safe_load((ROOT / "cluster/hosts.yaml").read_text())
    validate_config(prepare_config(config))
    assert config["max_workers"] == len(config["provider"]["worker_ips"])


def test_every_pod_has_the_token_and_the_pinned_versions():
    spec = list(yaml.safe_load_all((ROOT / "cluster/kuberay.yaml").read_text()))[-1]["spec"]
    assert f"ray=={spec['rayVersion']}" in (ROOT / "constraints.txt").read_text().split()
    for group in (spec["headGroupSpec"], *spec["workerGroupSpecs"]):
        (container,) = group["template"]["spec"]["containers"]
        settings = {entry["name"]: entry.get("value") for entry in container["env"]}
        assert container["image"] == f"distbb:{version('distbb')}" and settings.pop("RAY_AUTH_TOKEN") is None
        assert {"RAY_AUTH_MODE", "http_proxy"} <= settings.keys()
        assert settings == {name: private_environment()[name] for name in settings}


def test_the_cluster_on_kubernetes_scales_and_keeps_its_jobs():
    claim, cluster = yaml.safe_load_all((ROOT / "cluster/kuberay.yaml").read_text())
    spec, pod = cluster["spec"], cluster["spec"]["headGroupSpec"]["template"]["spec"]
    assert spec["enableInTreeAutoscaling"] and spec["workerGroupSpecs"][0]["minReplicas"] == 0
    assert pod["volumes"][0]["persistentVolumeClaim"]["claimName"] == claim["metadata"]["name"]
    assert pod["containers"][0]["volumeMounts"] == [
        {"name": pod["volumes"][0]["name"], "mountPath": "/home/distbb/.distbb"}
    ]


def test_the_launcher_file_can_be_brought_up_twice(tmp_path):
    """With stand-ins for ray, which refuses a second start as Ray does, and for distbb."""
    config, tools = yaml.safe_load((ROOT / "cluster/hosts.yaml").read_text()), tmp_path / "distbb/.venv/bin"
    tools.mkdir(parents=True)
    (tools / "activate").write_text(
        'ray() { if [ "$1" = stop ]; then rm -rf ~/up; else mkdir ~/up; fi; }\ndistbb() { :; }\n'
    )
    for role in ("head", "worker"):
        for command in 2 * (config["setup_commands"] + config[f"{role}_start_ray_commands"]):
            subprocess.run(["bash", "-c", command], env={"HOME": str(tmp_path), "PATH": "/usr/bin:/bin"}, check=True)
    assert (tmp_path / "up").exists()


def test_the_dockerfile_copies_what_exists():
    copies = re.findall(r"^COPY (.+) \S+$", (ROOT / "cluster/Dockerfile").read_text(), re.MULTILINE)
    assert copies and all((ROOT / name).exists() for line in copies for name in line.split())


@pytest.mark.parametrize("script", ["cluster/slurm.sh", "scripts/lose_hosts.sh", "scripts/try_versions.sh"])
def test_the_scripts_parse(script):
    assert subprocess.run(["bash", "-n", ROOT / script], check=False).returncode == 0


def test_slurm_resumes_only_the_same_problem(tmp_path):
    """With stand-ins for Slurm and for the cluster. The one for distbb notes its words, which are then run here."""
    tools = tmp_path / "bin"
    tools.mkdir()
    (tools / "scontrol").write_text("#!/bin/sh\necho localhost\n")
    (tools / "distbb").write_text('#!/bin/sh\n[ "$1" = cluster ] || printf "%s\\n" "$@" > ~/words\n')
    for tool in tools.iterdir():
        tool.chmod(0o755)
    variables = {
        "HOME": str(tmp_path),
        "PATH": f"{tools}:/usr/bin:/bin",
        "SLURM_JOB_ID": "1",
        "SLURM_JOB_NODELIST": "a",
    }

    def send(*words):
        script = ["bash", ROOT / "cluster/slurm.sh", tmp_path / "run", *words, "--workers", "0", "--json"]
        subprocess.run(script, env=variables, check=True)
        return run(*(tmp_path / "words").read_text().splitlines()[:-2])  # without the address

    data = write_returns(tmp_path / "returns.csv", random_returns(0, 8))
    moved = write_returns(tmp_path / "moved.csv", random_returns(0, 8))
    other = write_returns(tmp_path / "other.csv", random_returns(1, 8))
    first = send(data, "--max-assets", "3").json()
    again = send(moved, "--max-assets", "3", "--overwrite", "--initial", tmp_path / "run")
    assert "Going on" in again.err and again.json()["weights"] == pytest.approx(first["weights"])
    for words in ((other, "--max-assets", "3"), (data, "--max-assets", "2"), (data, "--max-assets", "3", "--gap", "0")):
        refused = send(*words)
        assert refused.code == 2 and "another" in refused.err and "optimal" not in refused.out


def test_a_run_folder_is_locked_against_another_machine(tmp_path):
    """The child stands for another client of an NFS mount, which sees only locks on files that are open for writing."""
    program = f"""
import fcntl, os, pathlib
from distbb.common.files import sole_use
flock = fcntl.flock
fcntl.flock = lambda file, how: fcntl.fcntl(file, fcntl.F_GETFL) & os.O_ACCMODE and flock(file, how)
with sole_use(pathlib.Path({str(tmp_path)!r})):
    pass
"""
    with sole_use(tmp_path):
        other = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert "another search is running" in other.stderr
    with sole_use(tmp_path):
        pass
