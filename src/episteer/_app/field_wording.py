"""The readers of data speak of a command's flags, which in the view of data are the form's fields."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

from episteer._app.views import VIEWS
from episteer._app.work import Shown, Task, Work
from episteer._model.errors import InputError
from episteer._model.text import Text
from episteer._presentation.blocks import Block, Paragraph
from episteer._presentation.writers.prose import Writer

# By their keys in [fit].
FIELDS = {
    "sheet": Text("Sheet"),
    "from": Text("From"),
    "to": Text("To"),
    "start": Text("Time 0"),
    "year": Text("Year of the first row"),
    "time_column": Text("Column of times"),
    "dates": Text("Order in dates"),
    "decimal": Text("Decimal mark"),
    "weeks": Text("Kind of weeks"),
    "marks": Text("A time marks its period's"),
    "gaps": Text("Gaps in the reports"),
    "line_list": Text("Count single cases by"),
}
ADDED_UP = Text("All, added up")
_LABELS = FIELDS | {option.name: option.label for option in VIEWS["data"].options}
_FLAG = re.compile(rf"--({'|'.join(key.replace('_', '-') for key in _LABELS)})(?![\w-])")
_CHOICE_OF_PLACE = re.compile(r"Keep one, as with --where .*")


def with_fields(text: str, write: Writer) -> str:
    place = Text("Choose one in the field of that name above, or “{all}”.", all=ADDED_UP)
    text = _CHOICE_OF_PLACE.sub(lambda _: write(place), text)
    text = text.replace("The name after `observe.` in [fit] must be a column's.", "").strip()
    text = re.sub(r"--where\b", lambda _: write(Text("the choice of place")), text)
    text = re.sub(r"--sum-over\b", lambda _: f"“{write(ADDED_UP)}”", text)
    return _FLAG.sub(lambda flag: f"“{write(_LABELS[flag[1].replace('-', '_')])}”", text)


def speaking_of_fields(work: Work, write: Writer) -> Work:
    def reworded(block: Block) -> Block:
        if isinstance(block, Paragraph) and "--" in str(block.text):
            return replace(block, text=with_fields(write(block.text), write))
        return block

    def worded(task: Task) -> Iterator[Shown]:
        try:
            for shown in work(task):
                yield replace(shown, blocks=[*map(reworded, shown.blocks)])
        except InputError as error:
            mistakes = [
                replace(each, message=with_fields(each.message, write), remedy=with_fields(each.remedy, write))
                for each in error.mistakes
            ]
            raise InputError(*mistakes) from error

    return worded
