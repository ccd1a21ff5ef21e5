"""What a search found, in sentences that claim no more than its validation labels show."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from vaessl.core.errors import listed
from vaessl.reports.comparison import Comparison, Entry, on_shared_seeds
from vaessl.tracking.records import SELECTION_ACCURACY, SELECTION_MAE


def written(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def written_settings(settings: Mapping[str, Any], equals: str = " = ") -> str:
    return ", ".join(f"{name}{equals}{written(value)}" for name, value in settings.items())


@dataclass(frozen=True)
class Search:
    """The entries that competed for one place in the tables, the best first."""

    entries: list[Entry]

    @property
    def tried(self) -> dict[str, set[Any]]:
        """The values of each setting that varied."""
        names = self.entries[0].tuned
        values = {n: {e.tuned[n] for e in self.entries if n in e.tuned} for n in names}
        return {name: own for name, own in values.items() if len(own) > 1}

    @property
    def leaders(self) -> list[Entry]:
        best = self.entries[0].validation_score()
        return [entry for entry in self.entries if entry.validation_score() == best]

    def winner(self) -> list[str]:
        best, *tied = self.leaders
        settings = written_settings(self._varied(best), "=")
        return [] if tied else [f"{best.caption}: {settings} is best on the validation labels."]

    def doubts(self) -> list[str]:
        return [self._tie()] if len(self.leaders) > 1 else list(self._edges())

    def _varied(self, entry: Entry) -> dict[str, Any]:
        return {name: entry.tuned.get(name) for name in self.tried}

    def _tie(self) -> str:
        first, names = self.entries[0], list(self.tried)
        values = [" / ".join(map(written, self._varied(e).values())) for e in self.leaders]
        accuracy, error = map(first.mean, (SELECTION_ACCURACY, SELECTION_MAE))
        return (
            f"{first.caption}: a tie. {' / '.join(names)} = {listed(values, 12)} each score "
            f"{accuracy:.1f} % on the validation labels, with an MAE of {error:.2f}°. The first is "
            "taken, but it may be no better than the others."
        )

    def _edges(self) -> Iterator[str]:
        best = self.entries[0]
        for name, values in self.tried.items():
            value, is_numeric = best.tuned[name], all(type(v) in (int, float) for v in values)
            if is_numeric and value and value in (min(values), max(values)):
                side = "lower" if value == min(values) else "higher"
                yield (
                    f"{best.caption}: {name} = {written(value)} wins, at the edge of the values "
                    f"tried. A {side} one may do better."
                )


def searches(comparison: Comparison) -> list[Search]:
    found = (
        Search(sorted(on_shared_seeds(comparison.contenders(best)), key=Entry.rank))
        for best in comparison.entries()
        if best.has(SELECTION_ACCURACY)
    )
    return [search for search in found if search.tried]
