import random
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corpuscle.curate.lanes import run_streams


class Counting:
    """Its tasks give their numbers, after random pauses. One `stage` may fail at one of them."""

    def __init__(self, length, stage, fails_at):
        self.length, self.failure = length, (stage, fails_at)
        self.taken, self.closed = [], []

    def _step(self, stage, number):
        time.sleep(random.Random(f"{stage}{number}{self.length}").random() / 5000)
        if (stage, number) == self.failure:
            raise ValueError(number)
        return number

    def tasks(self):
        for number in range(self.length):
            self._step("read", number)
            yield lambda number=number: self._step("work", number)

    def take(self, result):
        self.taken.append(self._step("take", result))

    def close(self, error):
        self.closed.append(error and error.args[0])


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.integers(0, 20), st.sampled_from(["read", "work", "take"]), st.integers(0, 30)),
        max_size=8,
    ),
    st.integers(1, 6),
)
def test_each_stream_gets_what_one_thread_would_give_it(shapes, threads):
    streams = [Counting(*shape) for shape in shapes]
    run_streams(streams, threads, lambda: None)
    for stream, (length, _, fails_at) in zip(streams, shapes, strict=True):
        assert stream.taken == list(range(min(length, fails_at)))
        assert stream.closed == [fails_at if fails_at < length else None]


def test_an_error_in_closing_ends_all_and_closes_each_open_stream_once():
    class Fatal(Counting):
        def close(self, error):
            raise OSError("full")

    others = [Counting(10_000, "", 0) for _ in range(20)]
    with pytest.raises(OSError, match="full"):
        run_streams([Fatal(1, "", 0), *others], 3, lambda: None)
    assert all(stream.closed == ["full"] or not (stream.closed or stream.taken) for stream in others)


def test_slow_outputs_do_not_pile_up_batches():
    held, most = [], []

    class Slow(Counting):
        def tasks(self):
            for task in super().tasks():
                held.append(None)
                yield task

        def take(self, result):
            time.sleep(0.003)
            most.append(len(held))
            held.pop()

    run_streams([Slow(40, "", 0) for _ in range(16)], 8, lambda: None)
    assert max(most) <= 4 * 8
