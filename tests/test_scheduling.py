from types import SimpleNamespace

import pytest

from tests.scheduling import REAL_TIME, Scheduler

FOLDERS = ("library/dsp", "replay", "services")


class Worker:
    def __init__(self):
        self.gateway, self.shutting_down, self.given, self.done = SimpleNamespace(id=id(self)), False, [], 0

    def send_runtest_some(self, indices):
        assert not self.shutting_down
        self.given += indices

    def shutdown(self):
        self.shutting_down = True


@pytest.mark.parametrize("folders", [FOLDERS, FOLDERS[:1], FOLDERS[2:]])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_every_test_runs_once_and_none_in_real_time_at_a_low_priority(folders, count):
    ids = [
        f"tests/{folder}/test_{k}.py::test_{n}" for folder in folders for k in range(5) for n in range(k + 1)
    ]
    option = SimpleNamespace(loadscopereorder=True)
    config = SimpleNamespace(option=option, getvalue=lambda _: count * ["popen"])
    scheduler, workers = Scheduler(config), [Worker() for _ in range(count)]
    for worker in workers:
        scheduler.add_node(worker)
    for worker in workers:
        scheduler.add_node_collection(worker, ids)
    scheduler.schedule()
    for worker in workers * len(ids):
        if worker.done < len(worker.given) - (not worker.shutting_down):  # it waits to know its next test
            worker.done += 1
            scheduler.mark_test_complete(worker, worker.given[worker.done - 1])

    assert sorted(index for worker in workers for index in worker.given[: worker.done]) == list(
        range(len(ids))
    )
    for number, worker in enumerate(workers):
        real_time = [ids[index].startswith(REAL_TIME) for index in worker.given]
        assert real_time == sorted(real_time, reverse=True) and not (number == 2 and any(real_time))
