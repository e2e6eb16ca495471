"""A header, read through the records that fit it."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._io.instruments import records_for, text
from .._io.instruments.record import Card, Record

#: A header with fewer cards than this is kept whole.
_MIN_CARDS_TO_SLIM = 500
#: The length of a standard FITS keyword. Such cards are always kept.
_SHORT_NAME = 8
_PROSE = {"", "COMMENT", "HISTORY"}


def _words_in(item: Any) -> set[str]:
    """Return all the text in a record, which includes the name of every card that it reads."""
    if isinstance(item, Record):
        item = tuple(vars(item).values())
    if isinstance(item, tuple | Mapping):
        return set().union(*map(_words_in, item))
    return {item} if isinstance(item, str) else set()


class Fact(NamedTuple):
    """A value from a header, with the cards or the record that it came from."""

    value: Any = None
    source: str = ""


class Header(NamedTuple):
    """The cards of one exposure, and what they mean."""

    cards: Mapping[str, Any] = {}
    records: tuple[Record, ...] = ()

    @classmethod
    def of(cls, cards: Any, known: Any = None) -> "Header":
        """Recognise a header. ``known`` names a record that the file's layout showed."""
        cards = cards if hasattr(cards, "get") else {}
        return cls(cards, records_for(cards, known))

    def slimmed(self) -> "Header":
        """Drop the long-named cards that no record reads. An ESO header takes 2 MB."""
        if len(self.cards) < _MIN_CARDS_TO_SLIM or self.says("frame") is None:
            return self
        named = set().union(*map(_words_in, self.records))
        keys = [key for key in self.cards if len(key) <= _SHORT_NAME or key in named]
        return self._replace(cards={key: self.text(key) for key in keys if key not in _PROSE})

    @property
    def instrument(self) -> Record | None:
        """The record of the spectrograph or pipeline, if it is a known one."""
        return next((record for record in self.records if record.instrument), None)

    def text(self, key: str) -> str:
        """Return a card as text, which is empty if it is missing."""
        return text(self.cards, key)

    def number(self, *keys: str) -> float:
        """Return the first of these cards that holds a number other than zero, or NaN."""
        for key in keys:
            try:
                if (value := float(self.text(key))) and np.isfinite(value):
                    return value
            except ValueError:
                continue
        return np.nan

    def says(self, field: str) -> Any:
        """Return the value of a field from the first record that has one, or None."""
        for record in self.records:
            value = getattr(record, field)
            if value := self.text(value) if isinstance(value, Card) else value:
                return value
        return None

    def each(self, field: str) -> Iterator[Any]:
        """Yield all that the records list in a field, in order."""
        for record in self.records:
            yield from getattr(record, field)
