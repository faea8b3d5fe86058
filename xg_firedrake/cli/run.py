"""Run a case from a TOML file that has the options of another command.

Keys are the options without their dashes, and paths start at the file's folder.

example:
  command = "solve"              # the default
  mesh = "plate.msh"
  k = 0
  out = "results"

  [conductivity]                 # by marker, like f, reaction, weight.FIELD and impressed.FIELD
  strip = 1e-3
  all = 1

  [essential.left]               # a condition, its markers, and its data
  u = "sin(pi*y)"

  [robin."right,top"]
  coefficient = 25
"""

import argparse
import difflib
import re
from pathlib import Path
from typing import Any

from ..errors import InputError
from . import expressions, meshes, problems
from .case_file import Entry, entries

_COMMANDS = ("solve", "eigen", "evolve", "decompose", "adapt", "converge", "infsup", "info")
_BY_MARKER, _FORMULAS, _PATHS = ("f", "reaction", "conductivity"), ("u", "u0", "v0"), ("mesh", "out", "resume")
_BY_FIELD = {"weight": ("sigma", "u", "xi"), "impressed": ("sigma", "xi")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments."""
    parser.add_argument("case", type=Path, metavar="FILE", help="the case")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder for results, in place of the file's")
    parser.add_argument("--force", action="store_true", help="replace earlier results there")


def _formula(value: Any) -> str:
    """Return a number, a text, or a list of those as a checked formula."""

    def flat(part: Any) -> str:
        if isinstance(part, list):
            return ", ".join(map(flat, part))
        if isinstance(part, bool) or not isinstance(part, str | int | float):
            raise InputError('it must be a number, a "formula" or a list of those')
        return str(part)

    expressions.parse("the formula", text := flat(value))
    return text


def _plain(action: argparse.Action, entry: Entry) -> Any:
    """Return the value of an option that is given once."""
    if len(entry.keys) > 1 or isinstance(entry.value, dict):
        raise InputError(f"{entry.keys[0]} takes one value, and no table")
    if action.dest in _FORMULAS:
        return entry.value if (action.dest, entry.value) == ("u", "singular") else _formula(entry.value)
    kinds: dict[Any, tuple[tuple[type, ...], str]] = {
        int: ((int,), "a whole number"),
        float: ((int, float), "a number"),
    }
    types, description = ((bool,), "true or false") if action.nargs == 0 else kinds.get(action.type, ((str,), '"text"'))
    values = entry.value if action.nargs == "+" and isinstance(entry.value, list) and entry.value else [entry.value]
    if any(type(value) not in types for value in values):
        raise InputError(f"it must be {description}; got {entry.value!r}")
    if action.choices and entry.value not in action.choices:
        raise InputError(f"it must be one of {', '.join(action.choices)}; got {entry.value!r}")
    if action.dest in _PATHS and not (action.dest == "mesh" and re.fullmatch(meshes.BUILT_IN, entry.value)):
        if re.search("[\x00-\x1f]", entry.value):
            raise InputError("a backslash has become a control character; write the path with / or in 'single quotes'")
        values = [str(entry.path.parent / Path(entry.value.replace("\\", "/")).expanduser())]
    values = [action.type(value) if callable(action.type) else value for value in values]
    return values if action.nargs == "+" else values[0]


def _add_condition(conditions: list[list[str]], entry: Entry) -> None:
    kind, *rest = entry.keys
    if not rest and isinstance(entry.value, str | int | list):  # the markers alone
        conditions.append([",".join(map(str, entry.value if isinstance(entry.value, list) else [entry.value]))])
        return
    if len(rest) != (1 if entry.value == {} else 2):
        raise InputError(f'write {kind} = "MARKERS", or a table [{kind}.MARKER] with the data')
    if not any(markers == rest[0] for markers, *_ in conditions):
        conditions.append([rest[0]])
    if len(rest) == 2:
        if rest[1] not in (fields := problems.CONDITIONS[kind][0]):
            raise InputError(f"{kind} takes {' or '.join(fields)}. The keys of the case go above the first [table]")
        next(given for given in conditions if given[0] == rest[0]).append(f"{rest[1]}={_formula(entry.value)}")


def _add(options: argparse.Namespace, actions: dict[str, argparse.Action], entry: Entry) -> None:
    """Put an entry among the options, as the command line would."""
    name, *rest = entry.keys[0].replace("-", "_"), *entry.keys[1:]
    if name not in actions:
        near = difflib.get_close_matches(name, actions, 1)
        raise InputError(f"there is no such option; {f'use {near[0]}, or ' if near else ''}see 'xg COMMAND --help'")
    if name in problems.CONDITIONS:
        _add_condition(getattr(options, name), entry)
    elif name in _BY_FIELD:
        if len(rest) not in (1, 2) or rest[0] not in _BY_FIELD[name]:
            *others, last = (f"{name}.{field}" for field in _BY_FIELD[name])
            raise InputError(f"write {', '.join(others)} or {last}, each as a value or as a table by marker")
        getattr(options, name).append([rest[0], "=".join([*rest[1:], _formula(entry.value)])])
    elif name == "point_source":
        if len(rest) != 1:
            raise InputError('write point-source."0.5, 0.5" = STRENGTH')
        options.point_source.append([_formula(rest[0]), _formula(entry.value)])
    elif name == "at":
        if rest:
            raise InputError("write at = [0.5, 0.2], or a list of such points")
        is_one = not isinstance(entry.value, list) or not any(isinstance(part, list) for part in entry.value)
        options.at += map(_formula, [entry.value] if is_one else entry.value)
    elif name in _BY_MARKER:
        if len(rest) > 1:
            raise InputError(f"write {name} as a value, or as a table by marker")
        setattr(options, name, [*(getattr(options, name) or []), "=".join([*rest, _formula(entry.value)])])
    else:
        setattr(options, name, _plain(actions[name], entry))


def _culprit(given: list[Entry], message: str) -> Entry | None:
    """Return the entry whose keys a later error names most, before it goes on to what would be right."""
    cause = re.split(r";|, but |\. ", message)[0]

    def mentions(entry: Entry) -> int:
        words = [word for key in entry.keys for word in key.replace("-", "_").split(",")]
        words += [str(entry.value)] if entry.keys[0] in (*problems.CONDITIONS, "out") and len(entry.keys) == 1 else []
        patterns = (rf"(?<![\w.]){re.escape(word.strip())}s?\b" for word in words)
        return sum(bool(re.search(pattern, cause.replace("-", "_").replace("__", " "), re.I)) for pattern in patterns)

    if re.match("Cannot use the mesh|The name of a domain|resolution ", cause):
        return next(entry for entry in given if entry.keys == ("mesh",))
    specific = [entry for entry in given if entry.keys[0] not in ("mesh", "command")]
    best = max(specific, key=lambda entry: (mentions(entry), entry.keys != ("k",)), default=None)
    return best if best and mentions(best) else None


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    given = entries(arguments.case)
    chosen = next((entry for entry in given if entry.keys == ("command",)), None)
    if chosen and chosen.value not in _COMMANDS:
        raise chosen.error(f"it must be one of {', '.join(_COMMANDS)}; got {chosen.value!r}")
    parser = arguments.commands[chosen.value if chosen else "solve"]
    actions = {action.dest: action for action in parser._actions if action.dest != "help"}
    defaults: dict[str, Any] = {
        name: [] if action.default == [] else action.default for name, action in actions.items()
    }
    options = argparse.Namespace(**({"f": None} | defaults))
    for entry in given:
        try:
            if entry is not chosen:
                _add(options, actions, entry)
        except InputError as error:
            raise entry.error(error) from None
    if missing := [name for name, action in actions.items() if action.required and getattr(options, name) is None]:
        raise InputError(f"{arguments.case} has no key {' and no '.join(missing)}; add that above the first [table].")
    options.out = arguments.out or getattr(options, "out", None)
    options.force = arguments.force or getattr(options, "force", False)
    try:
        parser.get_default("run")(options)
    except InputError as error:
        culprit = _culprit(given, str(error))
        raise (culprit.error(error) if culprit else InputError(f"{arguments.case}: {error}")) from None
