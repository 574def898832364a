"""Calls recorded now and made later, here or on a cluster. Knows no Dask."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class Handle:
    """Stands for the result of a recorded call."""

    index: int


@dataclass(frozen=True, slots=True)
class Call:
    """One call. An argument may be a handle, or a flat list that holds handles."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def needs(self) -> Iterator[int]:
        """The calls whose results this one takes."""
        for argument in self.arguments:
            for item in argument if isinstance(argument, list) else [argument]:
                if isinstance(item, Handle):
                    yield item.index

    def run(self, results: Mapping[int, Any]) -> Any:
        """Make the call, given the results of the calls that it needs."""

        def value(item: Any) -> Any:
            return results[item.index] if isinstance(item, Handle) else item

        return self.function(
            *(list(map(value, a)) if isinstance(a, list) else value(a) for a in self.arguments)
        )


class Graph:
    """Calls in an order in which they can run. The last one gives the result."""

    def __init__(self) -> None:
        self.calls: list[Call] = []
        self._blocks: list[int] = []
        self._shared: dict[int, Handle] = {}

    @classmethod
    def of(cls, function: Callable[..., Any], *arguments: Any) -> "Graph":
        """The graph of a single call."""
        graph = cls()
        graph.call(function, *arguments)
        return graph

    def call(self, function: Callable[..., Any], *arguments: Any) -> Handle:
        """Record a call."""
        self.calls.append(Call(function, tuple(self._shared.get(id(a), a) for a in arguments)))
        return Handle(len(self.calls) - 1)

    def call_for_block(self, function: Callable[..., Any], *arguments: Any) -> Handle:
        """Record the first call on a block of stars; the later ones follow it to its worker."""
        self._blocks.append(len(self.calls))
        return self.call(function, *arguments)

    def share(self, value: Any) -> None:
        """Send a large argument once to each worker, instead of once with each call."""
        self._shared[id(value)] = self.call(_itself, value)

    def block_numbers(self) -> dict[int, int]:
        """For each call that works on one block, the number of that block."""
        numbers = {index: number for number, index in enumerate(self._blocks)}
        for index, call in enumerate(self.calls):
            for argument in call.arguments:
                if isinstance(argument, Handle) and argument.index in numbers:
                    numbers.setdefault(index, numbers[argument.index])
        return numbers

    def fused(self) -> "Graph":
        """The same work as a single call."""
        return Graph.of(evaluate, tuple(self.calls))


def evaluate(calls: Sequence[Call]) -> Any:
    """Make the calls in order, holding each result only while it is needed."""
    last_use = {need: index for index, call in enumerate(calls) for need in call.needs()}
    results: dict[int, Any] = {}
    for index, call in enumerate(calls):
        results[index] = call.run(results)
        for need in call.needs():
            if last_use[need] == index:
                results.pop(need, None)
    return results[len(calls) - 1]


def _itself(value: Any) -> Any:
    return value
