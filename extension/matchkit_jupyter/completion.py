"""Tab completion of tables, flags, columns and options inside the magic."""

import re
from collections.abc import Iterable
from typing import Any

from IPython.core import completer

import matchkit as mk
from matchkit_jupyter.arguments import FLAGS, table_names

IDENTIFIER = "matchkit.nnmatch"
_CELL = re.compile(r"\s*%%nnmatch[ \t]+(?P<rest>.*)", re.S)
_LINE = re.compile(r"\s*(?:\w+\s*=\s*)?%nnmatch[ \t]+(?P<rest>.*)")
_FLAGS = re.compile(r"(?<!\S)((?:-o|--report)[ \t]+\S+|--[\w-]+)")


def candidates(before_cursor: str, namespace: dict[str, Any]) -> tuple[str, list[str]] | None:
    """The word being typed and what could complete it, or None outside the magic."""
    in_cell = _CELL.fullmatch(before_cursor)
    found = in_cell or _LINE.fullmatch(before_cursor.rpartition("\n")[2])
    if not found:
        return None
    rest = found["rest"]
    on_first_line = "\n" not in rest
    if on_first_line and (flag := re.search(r"(?<!\S)-[\w-]*\Z", rest)):
        return flag[0], [name for name in ("-o", *FLAGS) if name.startswith(flag[0])]
    word = re.split(r"\W", rest)[-1]
    head = re.match(r"\s*(\w+)\s(.*)", _FLAGS.sub("", rest), re.S)
    if not head:
        choices = table_names(namespace)
    elif in_cell and on_first_line:
        choices = ["-o", *FLAGS]
    else:
        table = namespace[head[1]] if head[1] in table_names(namespace) else None
        table = table.data if isinstance(table, mk.Matching) else table
        columns = getattr(table, "column_names" if type(table).__name__ == "Table" else "columns", [])
        choices = mk.completions(head[2], [str(name) for name in columns])
    if rest.endswith("`" + word):  # the opening backtick is there already
        choices = [choice.strip("`") + "`" for choice in choices]
    return word, [choice for choice in choices if choice.lstrip("`").startswith(word)]


def install_completer(shell: Any) -> None:
    if hasattr(completer, "context_matcher"):
        _add_matcher(shell)
    else:
        _answer_first(shell)


def _answer_first(shell: Any) -> None:
    """Before IPython 8.6 a matcher sees only one line of the cell, so we stand in front of the whole completer."""

    def completions(text: str, offset: int) -> Iterable[completer.Completion]:
        found = candidates(text[:offset], shell.user_ns)
        if found is None:
            return type(shell.Completer).completions(shell.Completer, text, offset)
        return [completer.Completion(offset - len(found[0]), offset, each, type="keyword") for each in found[1]]

    shell.Completer.completions = completions


def _add_matcher(shell: Any) -> None:
    @completer.context_matcher(identifier=IDENTIFIER, priority=10)
    def matcher(context: completer.CompletionContext) -> completer.SimpleMatcherResult:
        earlier = context.full_text.split("\n")[: context.cursor_line]
        found = candidates("\n".join([*earlier, context.text_until_cursor]), shell.user_ns)
        if found is None:
            return {"completions": []}
        completions = [completer.SimpleCompletion(text, type="keyword") for text in found[1]]
        return {"completions": completions, "matched_fragment": found[0], "suppress": True}

    matchers = shell.Completer.custom_matchers
    matchers[:] = [other for other in matchers if getattr(other, "matcher_identifier", None) != IDENTIFIER]
    matchers.append(matcher)
