"""XML as elements that know their line. Entities are refused, and nothing outside the file is read."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn
from xml.parsers import expat

from pdmpdsl.errors import Source
from pdmpdsl.formats.text import FileError, fault, marked_encoding, read_bytes, read_text

DEEPEST_ELEMENT = 100
_ENTITY = re.compile(r"&(?!(?:amp|lt|gt|quot|apos);)([^#;\s&<]{1,80});")


@dataclass(eq=False, slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    source: Source
    children: list[Element] = field(default_factory=list)
    text: str = ""

    def error(self, message: str) -> FileError:
        return fault(self.source, f"<{self.tag}> {message}")

    def required(self, attribute: str) -> str:
        if not (value := self.attributes.get(attribute, "").strip()):
            raise self.error(f'has no {attribute}. Add {attribute}="...".')
        return value


def guarded_parser(file: str) -> Any:
    parser = expat.ParserCreate()

    def refuse(name: str, *_: Any) -> NoReturn:
        raise fault((file, parser.CurrentLineNumber), f"XML entities are refused, and {name!r} is one. Write it out.")

    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    return parser


def read_xml(path: Path) -> Element:
    file, data = str(path), read_bytes(path)
    parser, stack = guarded_parser(file), [Element("", {}, (file, 1))]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag, attributes, (file, parser.CurrentLineNumber))
        if len(stack) > DEEPEST_ELEMENT:
            raise element.error(f"is nested over {DEEPEST_ELEMENT} deep, the limit. Give inner formulas gates.")
        stack[-1].children.append(element)
        stack.append(element)

    def characters(text: str) -> None:
        if stack[-1].text or not text.isspace():
            stack[-1].text += text

    def doctype(name: str, outside: str | None, *_: Any) -> None:
        # Where a definition might lie in another file, the parser would drop an entity in an attribute unnoticed.
        if outside and (found := _ENTITY.search(data.decode(marked_encoding(data) or "latin-1", "replace"))):
            parser.SkippedEntityHandler(found[1])

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: stack.pop()
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler, parser.buffer_text = characters, doctype, True
    try:
        # A mark outranks the declared encoding, which an editor leaves as it was.
        parser.Parse(read_text(path) if marked_encoding(data) else data, True)
    except FileError:
        raise
    except (expat.ExpatError, ValueError, LookupError) as error:
        reason = expat.ErrorString(error.code) if isinstance(error, expat.ExpatError) else error
        source = (file, getattr(error, "lineno", 1))
        raise fault(source, f"this is not well-formed XML ({reason}). Correct it, or save it as UTF-8.") from None
    return stack[0].children[0]
