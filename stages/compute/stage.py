"""How a stage says what it needs, what it gives and how many lines of context it reads."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar, get_args, get_origin, get_type_hints

_Fields = TypeVar("_Fields")


@dataclass(frozen=True)
class Window(Generic[_Fields]):
    """Fields with `context` more lines above and below. Lines beyond the ends of the pass are missing."""

    fields: _Fields
    context: int


@dataclass(frozen=True)
class Need:
    kind: type
    with_context: bool


@dataclass(frozen=True)
class Stage:
    run: Callable[..., Any]
    needs: tuple[Need, ...]
    gives: type
    context: int
    completes: type | None = None

    @cached_property
    def name(self) -> str:
        return self.run.__name__


def stage(context: int = 0, completes: type | None = None) -> Callable[[Callable[..., Any]], Stage]:
    """Declare a stage. Its argument types are what it needs; its return type is what it gives.

    It must not write to its arguments, save that a stage with context may fill in the one that it `completes`.
    """

    def declare(run: Callable[..., Any]) -> Stage:
        hints = get_type_hints(run)
        gives = hints.pop("return")
        needs = tuple(
            Need(get_args(hint)[0], True) if get_origin(hint) is Window else Need(hint, False)
            for hint in hints.values()
        )
        return Stage(run, needs, gives, context, completes)

    return declare
