"""Command text with its positions kept, so that an error can point at a token."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from matchkit.errors import CommandError

QUOTED = r'"[^"\n]*"|`[^`\n]*`'
_NOT_CODE = re.compile(
    rf"""(?P<quoted>{QUOTED})
    | /\*.*?\*/                       # a block comment
    | (?<!\S)///[^\n]*(?:\n(?:>\ )?|\Z) # a continuation
    | (?<!\S)//[^\n]*
    | \n>\                            # a wrapped line, or a prompt, from a pasted log
    | ^\.\ """,
    re.S | re.M | re.X,
)
_STAR_COMMENT = re.compile(r"[ \t]*(?:\. )?\*[^\n]*")
_CLOSERS = {"(": ")", "[": "]"}
SHOWN_WIDTH = 100


@dataclass(frozen=True)
class Span:
    """A stretch of the text. `code` is `source` with comments blanked, so the two share positions."""

    source: str
    code: str
    start: int
    stop: int

    @property
    def text(self) -> str:
        return self.code[self.start : self.stop]

    @property
    def unquoted(self) -> str:
        return self.text[1:-1] if re.fullmatch(QUOTED, self.text) else self.text

    def __bool__(self) -> bool:
        return self.stop > self.start

    def part(self, start: int, stop: int | None = None) -> "Span":
        """By offsets into `text`, without surrounding spaces."""
        piece = self.text[start:stop]
        first = self.start + start + len(piece) - len(piece.lstrip())
        return Span(self.source, self.code, first, first + len(piece.strip()))

    def between(self, left: "Span | None", right: "Span | None") -> "Span":
        return self.part(
            0 if left is None else left.stop - self.start, None if right is None else right.start - self.start
        )

    def inside(self) -> "Span":
        """Without its brackets."""
        return self.part(1, -1)

    def find(self, pattern: str) -> Iterator["Span"]:
        return (self.part(*found.span()) for found in re.finditer(pattern, self.text))

    def pieces(self) -> list["Span"]:
        """Words, commas and whole bracketed groups."""
        found: list[Span] = []
        opened: list[Span] = []
        for token in self.find(rf'{QUOTED}|[^\s()\[\],"`]+|\S'):
            if token.text in ('"', "`"):
                raise token.error("This quote is never closed.")
            if token.text in _CLOSERS:
                opened.append(token)
            elif token.text in _CLOSERS.values():
                if not opened or _CLOSERS[opened[-1].text] != token.text:
                    raise token.error(f"This {token.text} closes nothing.")
                first = opened.pop()
                if not opened:
                    found.append(Span(self.source, self.code, first.start, token.stop))
            elif not opened:
                found.append(token)
        if opened:
            raise opened[-1].error(
                f"This {opened[-1].text} is never closed. To continue on the next line, end with ///."
            )
        return found

    def split_at_comma(self) -> tuple["Span", "Span"]:
        comma = next((piece for piece in self.pieces() if piece.text == ","), None)
        return self.between(None, comma), self.part(len(self.text)) if comma is None else self.between(comma, None)

    def error(self, message: str) -> CommandError:
        first = self.source.rfind("\n", 0, self.start) + 1
        line, column = self.source[first:].partition("\n")[0].replace("\t", " ").rstrip(), self.start - first
        cut = max(column - SHOWN_WIDTH + 30, 0) if len(line) > SHOWN_WIDTH else 0
        line, column = line[cut : cut + SHOWN_WIDTH], column - cut
        marks = "^" * max(min(self.stop - self.start, len(line) - column), 1)
        return CommandError(f"{message}\n    {line}\n    {' ' * column}{marks}")


def statements(source: str) -> list[Span]:
    """Each command, with comments removed and continued lines joined."""
    source = source.replace("\r\n", "\n")
    code, position = list(source), 0
    line_is_new = True
    while position < len(source):
        found = (line_is_new and _STAR_COMMENT.match(source, position)) or _NOT_CODE.match(source, position)
        if not found and source.startswith("/*", position):
            raise Span(source, source, position, position + 2).error("This comment is never closed with */.")
        line_is_new = not found and source[position] == "\n"
        if found and found.lastgroup != "quoted":
            code[position : found.end()] = " " * len(found[0])
        position = found.end() if found else position + 1
    return [line for line in Span(source, "".join(code), 0, len(source)).find(r"[^\n]+") if line]
