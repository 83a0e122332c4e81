import multiprocessing
import os
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import histagree as ha
from histagree.batch import judging
from histagree.cli import main


class Dying(ProcessPoolExecutor):
    """Its worker exits after the first chunk."""

    submitted = 0

    def submit(self, *task):
        self.submitted += 1
        if self.submitted == 2:
            super().submit(os._exit, 1)
        return super().submit(*task)


def test_threads_give_the_same_report(counts, releases):
    new, old = ({f"h{i}": counts(bins=5 + i % 3) for i in range(100)} for _ in range(2))
    cases = [(new, old, "calibrated"), (*releases, ha.Toys(499, 1))]
    with ThreadPoolExecutor(3) as pool:
        for *sides, method in cases:
            alone = ha.compare_all(*sides, method=method)
            assert ha.compare_all(*sides, method=method, executor=pool).to_dict() == alone.to_dict()


def test_one_shape_is_one_kernel_call_unless_it_is_large(counts, monkeypatch):
    calls, real = [], judging.evaluate
    monkeypatch.setattr(judging, "evaluate", lambda g, *a: calls.append(len(g)) or real(g, *a))
    new, old = ({f"h{i}": counts() for i in range(20)} for _ in range(2))
    ha.compare_all(new, old)
    monkeypatch.setattr(judging, "MOST_BINS", 75)
    assert ha.compare_all(new, old).counts["agrees"] == 20
    assert calls == [20, 8, 8, 4]


def test_a_worker_reads_a_rewritten_file_anew(save, counts):
    same = counts()
    new, old = save("new.root", {"h": same}), save("old.root", {"h": same})
    with ThreadPoolExecutor(1) as pool:
        assert ha.compare_all(new, old, executor=pool).passed
        save("new.root", {"other": same, "h": counts(1)})
        assert ha.compare_all(new, old, executor=pool)["h"].status == "differs"


def test_a_dead_process_loses_nothing(releases):
    options = {"method": ha.Toys(499, 1)}
    with (
        Dying(1, multiprocessing.get_context("spawn")) as pool,
        pytest.warns(ha.HistagreeWarning, match="workers failed on 2[35] of 25"),
    ):
        report = ha.compare_all(*releases, executor=pool, **options)
    assert report.to_dict() == ha.compare_all(*releases, **options).to_dict()


def test_cancelled_work_is_redone(releases):
    class Cancelling(ThreadPoolExecutor):
        def submit(self, *_):
            future = Future()
            future.cancel()
            future.set_running_or_notify_cancel()
            return future

    with Cancelling() as pool, pytest.warns(ha.HistagreeWarning, match="CancelledError"):
        assert len(ha.compare_all(*releases, executor=pool)) == 25


@pytest.mark.filterwarnings("ignore:::distributed", "ignore::ResourceWarning")
def test_a_dask_cluster_that_loses_a_worker(releases, capsys):
    distributed = pytest.importorskip("distributed")
    options = {"method": ha.Toys(999, 1)}
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as background,
    ):
        executor = client.get_executor()
        running = background.submit(ha.compare_all, *releases, executor=executor, **options)
        while not (busy := [worker for worker, keys in client.processing().items() if keys]):
            assert not running.done(), running.result()
            time.sleep(0.005)
        (nanny,) = (one for one in cluster.workers.values() if one.worker_address == busy[0])
        os.kill(nanny.pid, 9)
        assert running.result().to_dict() == ha.compare_all(*releases, **options).to_dict()

        assert main([*releases, "--scheduler", cluster.scheduler_address]) == 1
        on_cluster = capsys.readouterr().out
        main(list(releases))
        assert capsys.readouterr().out == on_cluster
