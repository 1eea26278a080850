"""TOML with messages for those who do not know it, and the line on which each key stands."""

from __future__ import annotations

import re
import tomllib
from typing import Any

from simrel import limits
from simrel.errors import InputError
from simrel.model.fields import Written
from simrel.model.problems import Path, clip

# A string that is not closed matches too: to fail and try again at each later quote takes quadratic time.
_STRING = "|".join(
    (r'"""(?:[^\\]|\\.?)*?(?:"{3,5}|\Z)', r"'{3}.*?(?:'{3,5}|\Z)", r'"(?:[^"\\\n]|\\.)*+"?', r"'[^'\n]*+'?")
)
_TOKEN = re.compile(rf"#[^\n]*|{_STRING}|[\w+:-]+|[^ \t]", re.DOTALL)
_ODD_SPACE = re.compile(rf"(#[^\n]*|{_STRING})|[\xa0\u2009\u202f\u3000\u200b\ufeff]", re.DOTALL)
# tomllib needs quadratic time and memory for one long dotted key.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){10,}+""")
_MENDS = (
    (r"^(```|~~~)", "remove this line, which is Markdown's fence"),
    (r"=\s*[“”„‘’«]", 'use plain quotes ("), not typographic ones'),
    (r"^[^\"'#]*[＝，［］｛｝＂]", "outside quotes, write `=`, commas and brackets in their ASCII forms"),
    (
        r"^[^=\"'#]*[^\x00-\x7f]",
        'put quotes around a key that is not ASCII, as in "λ" = 0.5 or [components."泵"]',
    ),
    (r"=\s*[-+]?[0-9]+,[0-9]+\s*(#.*)?$", "a decimal point is a dot, and thousands are not marked"),
    (r"=\s*[-+]?(\.[0-9]+|[0-9]+\.)\s*(#.*)?$", "write a digit on both sides of the point, as in 0.5"),
    (r"=\s*(True|TRUE|False|FALSE)\b", "write true and false in lower case"),
    (r'=\s*"[^"]*\\', "write / in a path, or use single quotes around it"),
    (r'^[^"]*("[^"]*"[^"]*)*"[^"]*$', "the quotes are not closed"),
    (r'=\s*"[^"]*="', "inside double quotes, use single ones: \"empirical(file='times.csv')\""),
    (r"^\s*[\w.-]+\(.*=", 'put quotes around a key with brackets, as in "reliability(100)" = 0.9'),
    (r"=\s*[^\s\"'\[{][^=]*(=|$)", "put quotes around text and expressions"),
    (r"^\s*[\w-]+\s*:", "write `key = value`"),
)


def loads(text: str, name: str) -> dict[str, Any]:
    """The data. Past a mistake within one line, the other lines are checked too."""
    if any(parts.count(".") >= limits.NESTING for parts in _LONG_KEY.findall(text)):
        raise InputError(f"{name}: a key has more than {limits.NESTING} parts")
    problems: list[str] = []
    spaced = False
    for _ in range(10 if len(text) < 200_000 else 2):
        try:
            data = tomllib.loads(text, parse_float=Written)
        except tomllib.TOMLDecodeError as error:
            if not spaced and not text.isascii():  # text that was copied from a page has odd spaces
                text, spaced = _ODD_SPACE.sub(lambda match: match[1] or " ", text), True
                continue
            lines = text.split("\n")
            number, message = _explained(str(error), lines)
            problems.append(f"{name}, line {number}: {message}")
            if not re.fullmatch(r"[^=\[\]{}]+=[^\[\]{}]*", lines[number - 1]) or '"""' in lines[number - 1]:
                break
            text = "\n".join([*lines[: number - 1], "", *lines[number:]])
        except RecursionError:
            raise InputError(f"{name}: lists or tables are nested too deeply") from None
        except ValueError:
            raise InputError(f"{name}: a number has too many digits") from None
        else:
            if not problems:
                return data
            break
    raise InputError(*dict.fromkeys(problems))


def entries_at_least(text: str, table: str, count: int) -> bool:
    """Whether a table has so many tables in it, as far as a glance at the lines tells."""
    if text.count("\n") < count:
        return False
    inline = re.search(rf"^\[{table}\].*((?:\n(?!\[).*)*+)", text, re.MULTILINE)
    headed = re.findall(rf"^\[{table}\.[^.\]\n]+\]", text, re.MULTILINE)
    return len(headed) + len(re.findall(r"\n[\w-]+ *= *\{", inline[1] if inline else "")) >= count


def longest_schedule(text: str) -> int:
    """The fewest values that it can have, as far as a glance tells."""
    tables = re.findall(r"^\[schedules\..*((?:\n(?!\[).*)*+)", text, re.MULTILINE)
    lists = (re.search(r"^values *= *\[([^][#\"']*)", table, re.MULTILINE) for table in tables)
    return max((found[1].rstrip().rstrip(",").count(",") + 1 for found in lists if found), default=0)


def _explained(error: str, lines: list[str]) -> tuple[int, str]:
    cause, _, place = error.rpartition(" (at ")
    found = re.match(r"line ([0-9]+)", place)
    number = min(int(found[1]), len(lines)) if found else len("\n".join(lines).rstrip().split("\n"))
    line = lines[number - 1].strip()[:300]
    if re.search("overwrite|twice|redefine|Duplicate|mutate", cause):
        cause, mend = "this is given twice", "remove or rename one"
    else:
        mend = next(
            (mend for pattern, mend in _MENDS if re.search(pattern, line)), "a scenario is written in TOML"
        )
    return number, f"{clip(cause[:1].lower() + cause[1:], 80)} in `{clip(line)}`; {mend}"


def _key(token: str) -> str:
    return str(tomllib.loads(f"key = {token}")["key"]) if token[0] in "\"'" else token


def key_lines(text: str) -> dict[Path, int]:
    """The line of every key and list item of valid TOML, which tomllib does not keep."""
    lines: dict[Path, int] = {}
    counts: dict[Path, int] = {}  # the items so far of each list, and of each [[array]] of tables
    table: Path = ()
    path: Path = ()  # of the key or value in hand
    nests: list[tuple[str, Path]] = []  # the inline tables and lists that are open
    mode, line, brackets = "key", 1, 0
    for match in _TOKEN.finditer(text):
        token = match.group()
        if token == "\n" and not nests:
            mode, path = "key", table
        elif token.isspace() or token[0] in "#.\u200b\ufeff":
            pass
        elif mode == "header" or (mode == "key" and token == "[" and not nests):
            path, brackets = (path, brackets) if mode == "header" else ((), 0)
            mode, brackets = "header", brackets + (token == "[")
            if token == "]":
                if brackets == 2:
                    counts[path] = counts.get(path, 0) + 1
                    path = (*path, counts[path] - 1)
                table, mode = path, "done"
                lines.setdefault(path, line)
            elif token != "[":
                path = (*path, counts[path] - 1, _key(token)) if path in counts else (*path, _key(token))
                lines.setdefault(path, line)
        elif mode == "done":
            pass
        elif token in "]}":
            path, mode = nests.pop()[1], "value"
        elif token == ",":
            bracket, path = nests[-1]
            mode = "item" if bracket == "[" else "key"
        elif mode == "key":
            path, mode = (path, "value") if token == "=" else ((*path, _key(token)), mode)
            lines.setdefault(path, line)
        else:
            if mode == "item":
                counts[path] = counts.get(path, 0) + 1
                path, mode = (*path, counts[path] - 1), "value"
                lines.setdefault(path, line)
            if token in "[{":
                nests.append((token, path))
                mode = "item" if token == "[" else "key"
        line += token.count("\n")
    return lines
