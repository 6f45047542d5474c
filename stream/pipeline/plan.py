"""Work out from the stages' declarations what must run for the products asked for."""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import accumulate
from typing import NamedTuple

from ...stages.catalogue import STAGES
from ...stages.compute.stage import Stage

_GIVERS = {stage.gives: stage for stage in STAGES}


def stages_for(wanted: Iterable[type]) -> list[Stage]:
    """The stages that the wanted fields need, in running order.

    The fields that each needs are given by an earlier one or by the block.
    """
    needed, chosen = set(wanted), []
    for stage in reversed(STAGES):
        if stage.gives in needed:
            chosen.append(stage)
            needed |= {need.kind for need in stage.needs}
    return chosen[::-1]


class Step(NamedTuple):
    stage: Stage
    spent: tuple[type, ...]  # the fields that nothing needs after it


def legs_of(stages: Sequence[Stage], wanted: set[type]) -> list[list[Step]]:
    """The stages in legs, each of which a block goes through without a stop, while its fields are in the cache.

    A new leg begins at each stage that waits for context.
    """
    legs: list[list[Step]] = []
    for index, stage in enumerate(stages):
        if stage.context or not legs:
            legs.append([])
        kept = wanted | {need.kind for later in stages[index + 1 :] for need in later.needs}
        legs[-1].append(Step(stage, tuple({need.kind for need in stage.needs} - kept)))
    return legs


def border_cuts(stages: Sequence[Stage]) -> list[int]:
    """The lines past a granule's end at which to cut blocks.

    A stage passes on whole blocks. With these cuts, a granule waits for no spare line.
    """
    return list(accumulate(stage.context for stage in reversed(stages) if stage.context))


@cache
def context_lines(kind: type) -> int:
    """How many lines each way can bear on a line of these fields."""
    if not (stage := _GIVERS.get(kind)):
        return 0
    return max(context_lines(need.kind) + stage.context * need.with_context for need in stage.needs)


MOST_CONTEXT = max(context_lines(stage.gives) for stage in STAGES)
