"""Run the manual's Slurm recipe on a one-node Slurm, fixed and adaptive, against a local fit.

Needs root, and Debian's slurm-wlm and iproute2. Slurm runs without authentication, so it gets a
network namespace that holds only a loopback device. It also gets a process namespace, so nothing
that it starts outlives this script.
"""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
NAMESPACES = ["unshare", "--net", "--uts", "--pid", "--mount-proc", "--fork", "--kill-child"]
TIME_LIMIT = 900  # seconds; a fit that waits for ever must fail
TOLERANCE = 1e-3  # of the largest value; training amplifies rounding
# The node claims room for one of the recipe's jobs, whatever the machine has. The others queue.
CONFIGURATION = """
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/none
CredType=cred/none
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=40000
PartitionName=main Nodes=localhost Default=YES State=UP
"""
DASK = {
    "jobqueue.slurm.scheduler-options": {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
    "jobqueue.slurm.worker-extra-args": ["--host", "127.0.0.1", "--no-dashboard"],
}
FIXED, ADAPTIVE = "cluster.scale(jobs=4)", "cluster.adapt(minimum=0, maximum_jobs=4)"
ROOMY, TIGHT = "8GB", "2MB"  # memory limits: the data stay on the workers, or are streamed


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def wait_until(condition, failure):
    for _ in range(120):
        if condition():
            return
        time.sleep(0.5)
    for log in Path().glob("slurm*.log"):
        print(log.read_text()[-2000:])
    raise SystemExit(failure)


@contextlib.contextmanager
def slurm(folder):
    subprocess.run(["hostname", "localhost"], check=True)
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # Slurm's name lookups fail unless the machine has an address other than 127.0.0.1.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    for name in ("state", "spool"):
        (folder / name).mkdir()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    daemons = [subprocess.Popen([name, "-D"], **quiet) for name in ("slurmctld", "slurmd")]
    try:
        wait_until(lambda: output("sinfo", "-h", "-o", "%T") == "idle", "Slurm did not start.")
        yield
    finally:
        for daemon in daemons:
            daemon.terminate()
            daemon.wait(30)


def recipe():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "scale.md").read_text(), re.S)
    (found,) = (block for block in blocks if "SLURMCluster" in block)
    assert FIXED in found and ROOMY in found
    return found


def run_recipe(name, scaling, limit):
    import dask
    import xarray as xr

    import xspectralnn

    start, scope = time.perf_counter(), {"xr": xr, "xspectralnn": xspectralnn}
    dask.config.set(DASK)
    exec(recipe().replace(FIXED, scaling).replace(ROOMY, limit), scope)
    seconds, tasks = time.perf_counter() - start, scope["cluster"].scheduler.n_tasks
    wait_until(lambda: not output("squeue", "-h"), "Jobs were left in the queue.")

    saved = xspectralnn.load("tas.spectrum.zarr")
    local = xr.open_zarr("tas.zarr").spectralnn.fit(anomalies="month", memory_limit=limit)
    error = max(
        float(abs(find(saved) - find(local)).max() / find(local).max())
        for find in (lambda est: est.eigenvalues(), lambda est: est.power())
    )
    print(f"{name}: {tasks} tasks in {seconds:.0f} s; {error:.1e} from the local fit", flush=True)
    if not (tasks and error < TOLERANCE):
        raise SystemExit(f"The {name} cluster failed the check.")
    shutil.rmtree("tas.spectrum.zarr")
    Path("tas.checkpoint").unlink(missing_ok=True)


def write_data():
    import xarray as xr

    from xspectralnn import simulate

    field = simulate.travelling_waves(240, (40, 60), simulate.Wave(5, 1), noise=0.2).field
    field = field.assign_coords(time=xr.date_range("2000", periods=240, freq="MS"))
    field.chunk(time=12).rename("tas").to_zarr("tas.zarr", zarr_format=2)


def check():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), slurm(Path(folder)):
        write_data()
        run_recipe("fixed", FIXED, ROOMY)
        run_recipe("adaptive", ADAPTIVE, TIGHT)


def main():
    if sys.argv[1:] == ["--inside"] and os.getpid() == 1:  # only ever in the new namespaces
        return check()
    if os.geteuid() or not all(map(shutil.which, ("slurmctld", "slurmd", "unshare", "ip"))):
        raise SystemExit("Run this as root, after apt-get install slurm-wlm iproute2.")
    command = [*NAMESPACES, sys.executable, __file__, "--inside"]
    return subprocess.run(command, timeout=TIME_LIMIT).returncode


if __name__ == "__main__":
    sys.exit(main())
