"""XML as a tree of elements that know their lines. No entity is expanded, and nothing else is opened."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from simrel import limits
from simrel.errors import InputError
from simrel.model.problems import clip


@dataclass(eq=False, slots=True)
class Element:
    """``label`` is the text of the child of that name, which is not among the ``children``."""

    tag: str
    attributes: dict[str, str]
    place: str
    children: list[Element] = field(default_factory=list)
    label: str = ""

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: <{clip(self.tag)}> {message}")

    def __getitem__(self, attribute: str) -> str:
        if not (value := self.attributes.get(attribute, "").strip()):
            raise self.error(f"has no `{attribute}`; add it")
        return value

    def only_child(self, what: str) -> Element:
        if len(self.children) != 1:
            raise self.error(f"has {len(self.children)} elements in it; give it one {what}")
        return self.children[0]


def parse(file: str, content: bytes) -> Element:
    """The root. <attributes>, which only annotate, are left out."""
    parser, open_ = expat.ParserCreate(), [Element("", {}, file)]

    def place() -> str:
        return f"{file}, line {parser.CurrentLineNumber}"

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(open_) > limits.NESTING:
            raise InputError(f"{place()}: elements nest more than {limits.NESTING} deep; use named gates")
        open_.append(Element(tag, attributes, place()))

    def end(tag: str) -> None:
        element = open_.pop()
        if tag == "label":
            open_[-1].label = " ".join(element.label.split())
        elif tag != "attributes" or len(open_) == 1:
            open_[-1].children.append(element)

    def text(data: str) -> None:
        if open_[-1].tag == "label":
            open_[-1].label += data[: max(0, 2000 - len(open_[-1].label))]
        elif data.strip():
            raise InputError(f"{place()}: the text `{clip(data.strip())}` is in no label; remove it")

    def entity(name: str, *_: Any) -> None:
        raise InputError(
            f"{place()}: the entity `{clip(name)}` is not expanded; write out what it stands for"
        )

    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, text
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(
            f"{file}, line {error.lineno}: this is not valid XML ({cause}); mend it there"
        ) from None
    except (LookupError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{file}, line 1: its encoding cannot be read; save it as UTF-8") from None
    return open_[0].only_child("root")
