import pickle
import subprocess
import sys
from types import SimpleNamespace

import pytest

import glmboot as gb
from glmboot._core import progress
from glmboot._core.memory import available_memory
from glmboot._core.threads import on_one_core


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/pod/kernel",
            "sys/fs/cgroup/pod/kernel/memory.max": "max",
            "sys/fs/cgroup/pod/memory.max": "5000",
            "sys/fs/cgroup/pod/memory.current": "3000",
            "sys/fs/cgroup/pod/memory.stat": "anon 2000\ninactive_file 500",
        },
        {
            "proc/self/cgroup": "4:cpu,cpuacct:/elsewhere\n3:memory:/not/mounted/here",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "5000",
            "sys/fs/cgroup/memory/memory.usage_in_bytes": "2500",
        },
    ],
    ids=["version 2", "version 1"],
)
def test_a_control_group_above_the_process_limits_its_memory(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_memory(tmp_path) == 2500


def test_free_memory_is_known_with_no_kernel_files_as_on_windows(tmp_path, monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=1234))
    assert available_memory(tmp_path) == 1234


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_draws_beyond_the_address_space_limit_are_refused_with_what_would_fit():
    code = (
        "import resource, glmboot as gb; fit = gb.fit_glm(gb.datasets.load('raa'));"
        "resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, -1)); gb.bootstrap(fit, 30_000_000)"
    )
    last = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr.splitlines()[-1]
    assert "InputError: n_sims=30,000,000" in last and "Use at most" in last


def test_only_slow_work_shows_progress_and_every_item_passes(monkeypatch, capsys):
    def run():
        return list(progress.with_progress(range(5), 5, "batch"))

    assert run() == [0, 1, 2, 3, 4] and not capsys.readouterr().err
    monkeypatch.setattr(progress, "SECONDS_BEFORE_THE_BAR", -1)
    assert run() == [0, 1, 2, 3, 4] and "1/5" in capsys.readouterr().err
    assert on_one_core(run) == [0, 1, 2, 3, 4] and not capsys.readouterr().err


def test_an_error_keeps_its_parts_through_a_pickle_and_a_new_remedy():
    error = pickle.loads(pickle.dumps(gb.errors.InputError("It is wrong.", remedy="Mend it.", argument="rate")))
    assert (str(error), error.cause, error.remedy) == ("It is wrong. Mend it.", "It is wrong.", "Mend it.")
    other = error.with_remedy("Drop it.")
    assert (type(other), str(other), other.argument) == (gb.errors.InputError, "It is wrong. Drop it.", "rate")
