"""JSON objects one at a time, whether they come as lines, in an array, or in a wrapped array."""

import json
import re
from collections.abc import Callable, Generator, Iterator
from typing import Any

import orjson

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.records import limits
from producers.readers.io.source import Source
from producers.readers.results import Item, Skip

_BETWEEN = re.compile(r"[\s,]*")
_FIRST_KEY = re.compile(r'\{\s*("\w{1,40}")')
_SCALAR = r'(?:"[^"\\]*+"|[\w.+-]++)'
_PLAIN = r'[^{}"]++|"(?:[^"\\]|\\.)*+"'
_OBJECT = rf"\{{(?:{_PLAIN}|\{{(?:{_PLAIN}|\{{(?:{_PLAIN})*+\}})*+\}})*+\}}"  # three deep
_VALUE = rf'(?:{_SCALAR}|"(?:[^"\\]|\\.)*+"|{_OBJECT}|\[[^][{{}}]*+\])'


def _wrapper(before: str, most: int) -> re.Pattern[str]:
    return re.compile(
        rf'\{{(?:\s*+"[^"\\]*+"\s*+:\s*+{before}\s*+,){{0,{most}}}+\s*"(\w+)"\s*:\s*\[(?=\s*\{{)'
    )


_WRAPPER = _wrapper(_SCALAR, 10)
# A script's report, which may have a summary before its results. A prober's result looks the same.
REPORT = _wrapper(_VALUE, 50)
_WRAPPER_END = re.compile(rf'(?:\s*,\s*"[^"\\]*"\s*:\s*{_VALUE})*+\s*\}}')
_OWN_ARRAYS = {"result", "hops", "responses"}  # arrays inside a result, not around results
_DECODER = json.JSONDecoder(parse_constant=lambda name: None)

# What comes of taking apart a value that is not as expected.
MISSHAPEN = (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)


def looks_like_json(head: str) -> bool:
    return re.match(r"\s*(\[\s*)?\{", head) is not None or '\n{"' in head


def converted(
    source: Source,
    convert: Callable[[int, Json], Item | None],
    take_text: Callable[[str], bool] = lambda line: False,
    take_report: Callable[[Json], bool] | None = None,
) -> Iterator[Item | None]:
    """Each object through `convert`, with None when idle. An object that breaks it is a skip.

    `take_text` is offered each line of plain text between objects. `take_report` is offered the
    fields before a `REPORT`'s array, and says whether to unwrap it.
    """
    for found in _values(source, take_report):
        if found is None or isinstance(found, Skip):
            yield found
            continue
        line, record = found
        if not isinstance(record, dict):
            if not (isinstance(record, str) and take_text(record)):
                yield Skip(line, "not a JSON object")
            continue
        try:
            item = convert(line, record)
        except MISSHAPEN as error:
            item = skip_for(line, error)
        if item is not None:
            yield item


def skip_for(line: int, error: Exception) -> Skip:
    if isinstance(error, KeyError):
        return Skip(line, f"the field {error} is missing")
    return Skip(line, str(error) if isinstance(error, InputError) else "a field has the wrong type")


def _values(
    source: Source, take_report: Callable[[Json], bool] | None
) -> Iterator[tuple[int, Any] | Skip | None]:
    text = _Text(source, take_report)
    in_array = wrapped = False
    restart = re.compile(r"(?<=\n)\{")
    while True:
        text.skip(_BETWEEN)
        if not in_array and (yield from text.object_lines()):
            continue
        if not text.peek():
            if not (yield from text.extend()):
                break
        elif text.peek() == "[" and not in_array:
            in_array = True
            text.move_to(text.position + 1)
        elif text.peek() == "]" and in_array:
            text.move_to(text.position + 1)
            if wrapped:
                text.skip(_WRAPPER_END)
            in_array = wrapped = False
        elif not in_array and (start := text.wrapper()):
            in_array = wrapped = True
            text.move_to(start.end())
        elif not in_array and text.peek() != "{":
            yield text.line, (yield from text.rest_of_line())
        else:
            line = text.line
            if in_array and (key := text.match(_FIRST_KEY)):
                restart = re.compile(rf"(?<=\n)\{{|\{{\s*{key[1]}")
            try:
                value = yield from text.decode()
            except InputError:
                raise
            except ValueError as error:
                yield Skip(line, f"invalid JSON: {getattr(error, 'msg', 'a number is too long')}")
                yield from text.seek(restart)
            else:
                yield line, value
    if in_array:
        yield Skip(text.line, "the file ends before its array does")


def _fields_before(opening: str) -> Json:
    try:
        return dict(_DECODER.decode(opening + "]}"))
    except (ValueError, RecursionError):
        return {}


class _Text:
    """A window on the source. Methods that may wait for more yield None while it is idle."""

    def __init__(self, source: Source, take_report: Callable[[Json], bool] | None) -> None:
        self._take_report = take_report
        self._chunks, self._name = source.chunks(), source.name
        self._text, self.position, self.line = "", 0, 1

    def peek(self) -> str:
        return self._text[self.position : self.position + 1]

    def match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        return pattern.match(self._text, self.position)

    def wrapper(self) -> re.Match[str] | None:
        take = self._take_report
        if take and (report := self.match(REPORT)) and take(_fields_before(report[0])):
            return report
        start = _WRAPPER.match(self._text, self.position)
        return start if start and start[1] not in _OWN_ARRAYS else None

    def object_lines(self) -> Generator[tuple[int, Any], None, bool]:
        """The lines from here on that are each just one object, quickly. False if there is none."""
        text, first = self._text, self.position
        if first and text[first - 1] != "\n":
            return False
        while text.startswith("{", self.position):
            if (end := text.find("\n", self.position)) < 0:
                break
            try:
                value = orjson.loads(text[self.position : end])
            except orjson.JSONDecodeError:
                break
            if type(value.get("result")) is not list and self.wrapper():  # the first is quicker
                break
            yield self.line, value
            self.position, self.line = end + 1, self.line + 1
        return self.position > first

    def skip(self, pattern: re.Pattern[str]) -> None:
        if match := self.match(pattern):
            self.move_to(match.end())

    def move_to(self, position: int) -> None:
        self.line += self._text.count("\n", self.position, position)
        self.position = position

    def extend(self) -> Generator[None, None, bool]:
        if len(self._text) - self.position > limits.RECORD_BYTES:
            raise self._refusal(f"no record ends within {limits.RECORD_BYTES >> 20} MiB")
        for chunk in self._chunks:
            if chunk:
                self._text, self.position = self._text[self.position :] + chunk.decode(), 0
                return True
            yield None
        return False

    def decode(self) -> Generator[None, None, Any]:
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self.position)
            except RecursionError:
                raise self._refusal("the JSON is nested too deeply") from None
            except json.JSONDecodeError as error:
                near_end = len(self._text) - error.pos < 12
                cut = error.msg.startswith("Unterminated") or near_end
                if not (cut and (yield from self.extend())):
                    raise
            else:
                self.move_to(end)
                return value

    def rest_of_line(self) -> Generator[None, None, str]:
        while (end := self._text.find("\n", self.position)) < 0:
            if not (yield from self.extend()):
                end = len(self._text)
                break
        line = self._text[self.position : end]
        self.move_to(end)
        return line.strip()

    def seek(self, pattern: re.Pattern[str]) -> Generator[None, None, None]:
        while not (match := pattern.search(self._text, self.position + 1)):
            if not (yield from self.extend()):
                self.move_to(len(self._text))
                return
        self.move_to(match.start())

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self._name}, line {self.line}: {cause}")
