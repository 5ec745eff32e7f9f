"""When a checkpoint ends."""

from contextlib import closing
from types import SimpleNamespace

import pytest
from confluent_kafka import Consumer, TopicPartition

from tocsin.live.fleet import schedule

from .harness import await_


@pytest.mark.parametrize(
    ("keys", "caught_up", "ends"),
    [(100, 0, 5), (100, 99, 5), (10_000, 0, 5), (10_000, 12, 12), (10_000, 99, 20)],
)
def test_only_a_worker_that_is_behind_on_many_keys_saves_later(monkeypatch, keys, caught_up, ends):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(schedule, "time", clock)
    plan = schedule.Schedule(lambda: keys, lambda: 50_000 if clock.now < caught_up else 3)
    while not plan.is_due():
        clock.now += 0.25
    assert clock.now == ends
    plan.restart()
    clock.now += 4.75
    assert not plan.is_due()


def test_the_rows_that_wait_are_those_of_the_input_beyond_what_was_taken(fleet):
    fleet.create_all(partitions=2)
    for _ in range(30):  # a batch each, since Tansu takes the last one's start for the end
        fleet.send([("pump", "row")], partition=0)
    settings = {"bootstrap.servers": fleet.broker, "group.id": fleet.group}
    with closing(Consumer(settings)) as consumer:
        assert schedule.waiting_rows(consumer, fleet.input) == 0
        consumer.assign([TopicPartition(fleet.input, number, 0) for number in range(2)])
        for _ in range(10):
            await_(lambda: consumer.poll(1) is not None)
        assert schedule.waiting_rows(consumer, fleet.input) == 20
        assert schedule.waiting_rows(consumer, fleet.changelog) == 0
