"""Runs rounds, and turns them into Markdown tables."""

from collections.abc import Callable, Mapping, Sequence
from statistics import median


def alternate(measures: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, list[float]]:
    """They take turns, in an order that reverses each round, so that a drifting machine slows all alike."""
    figures: dict[str, list[float]] = {name: [] for name in measures}
    order = list(measures)
    for _ in range(rounds):
        for name in order:
            figures[name].append(measures[name]())
        order.reverse()
    return figures


class Table:
    """Collects rows, for benchmarks that fill several tables at once."""

    def __init__(self, title: str, *columns: str) -> None:
        self._title, self._columns = title, columns
        self._rows: list[Sequence[str]] = []
        self.notes: list[str] = []

    def add(self, *cells: str) -> None:
        self._rows.append(cells)

    def show(self) -> None:
        if self._rows:
            print(f"{self._title}:\n")
            heading(*self._columns)
            for cells in self._rows:
                row(*cells)
            print(*(f"\n{note}\n" for note in self.notes), sep="")


def heading(label: str, *figures: str) -> None:
    row(label, *figures)
    print("|---|" + "--:|" * len(figures))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def ratios(ours: Sequence[float], theirs: Sequence[float]) -> tuple[str, str]:
    """Returns the median and the range of the rounds' ratios."""
    each = [one / other for one, other in zip(ours, theirs, strict=True)]
    return f"{median(each):.2f}", f"{min(each):.2f} to {max(each):.2f}"
