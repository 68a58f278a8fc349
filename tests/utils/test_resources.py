import threading
import time

import mne
import pytest

from mne_headmodels.utils.memory import cgroup_room
from mne_headmodels.utils.parallel import count_workers, limit_threads, thread_map


@pytest.mark.parametrize(
    ("line", "folder", "files"),
    [
        ("0::/job/step", "job", ("memory.max", "memory.current", "file")),
        (
            "4:memory:/job/step",
            "memory/job",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_cache"),
        ),
    ],
)
def test_a_jobs_limit_is_found_above_the_process(tmp_path, line, folder, files):
    (tmp_path / "cgroup").write_text(f"5:cpu:/other\n{line}\n")
    (tmp_path / folder / "step").mkdir(parents=True)
    for path, limit in (tmp_path / folder, "1000"), (tmp_path / folder / "step", "max"):
        (path / files[0]).write_text(limit)
        (path / files[1]).write_text("700")
        (path / "memory.stat").write_text(f"anon 500\n{files[2]} 200\n")
    assert cgroup_room(tmp_path / "cgroup", tmp_path) == [500]


def test_n_jobs_limits_the_threads_for_a_while():
    before = count_workers()
    with limit_threads(1):
        assert set(thread_map(lambda _: threading.get_ident(), range(8))) == {
            threading.get_ident()
        }
    assert thread_map(str, range(3)) == ["0", "1", "2"]
    assert count_workers() == before


@pytest.mark.parametrize(("level", "shown"), [("INFO", True), ("WARNING", False)])
def test_progress_follows_the_log_level(capsys, level, shown):
    with mne.use_log_level(level):
        thread_map(time.sleep, [0.6, 0.0], "Napping")
    assert ("Napping" in capsys.readouterr().err) == shown
