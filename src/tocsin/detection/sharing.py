"""Models that differ only in their period give the same scores, so one can score for them all."""

from collections import deque
from dataclasses import replace
from typing import Any

from tocsin.learning.learned import Learned
from tocsin.scores.scorer import Scorer
from tocsin.support.arrays import Floats
from tocsin.support.calls import Calls
from tocsin.support.stretches import Stretch

_Answers = deque[tuple[Floats, Floats]]  # views and residuals that a follower has yet to take


def with_one_scorer(models: list[Learned]) -> list[Learned]:
    """For monitors that are given the same batches in turn, that of the first model first.

    Under `adapt` each learns from other rows, and so must score for itself.
    """
    if models[0].settings.adapt or models[0].own:
        return models
    queues: list[_Answers] = [deque() for _ in models[1:]]
    scorer = models[0].baseline.scorer
    scorers: list[Any] = [_Shared(scorer, None, queues), *(_Shared(scorer, q, []) for q in queues)]
    return [
        replace(model, baseline=replace(model.baseline, scorer=own))
        for model, own in zip(models, scorers, strict=True)
    ]


class _Shared:
    """A scorer that takes its answers from a `leader`, or else hands them to its `followers`."""

    def __init__(self, scorer: Scorer, leader: _Answers | None, followers: list[_Answers]) -> None:
        self._scorer, self._leader, self._followers = scorer, leader, followers

    def __getattr__(self, name: str) -> Any:
        return getattr(self._scorer, name)

    def prepare(self, rows: Stretch, memory: Floats) -> tuple[Floats, Floats, Calls]:
        views, residuals, calls = self._scorer.prepare(rows, memory)

        def give() -> None:
            answer = views.copy(), residuals.copy()
            for queue in self._followers:
                queue.append(answer)

        def take() -> None:
            assert self._leader is not None
            views[...], residuals[...] = self._leader.popleft()

        return views, residuals, [*calls, give] if self._leader is None else [take]
