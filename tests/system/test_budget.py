"""Sharing cores and memory."""

import threading

from elastica_cli.system.budget import Budget


def test_a_budget_is_never_overbooked():
    budget, lock, taken, peaks = Budget(4, memory=400), threading.Lock(), [], []

    def sit(count):
        for _ in range(200):
            with budget.share(count) as share:
                with lock:
                    taken.append(share.memory)
                    peaks.append(sum(taken))
                with lock:
                    taken.remove(share.memory)

    threads = [threading.Thread(target=sit, args=(n,), daemon=True) for n in (1, 3, 3, 4, 2)]
    for action in (threading.Thread.start, lambda thread: thread.join(60)):
        list(map(action, threads))
    assert len(peaks) == 1000 and max(peaks) == 400
