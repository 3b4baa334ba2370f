"""Prints the names that the importable `bids_app` offers in Python and on the command line, one to a line.

It runs as a script beside each version's code, and so imports nothing else from the tests. With `--promised`
it lists what a release commits later versions to. Without, it lists all that a caller could use.
"""

import contextlib
import dataclasses
import inspect
import io
import re
import sys
import typing
from collections.abc import Callable, Iterator
from importlib import import_module

MODULES = ["bids_app", "bids_app.numerics", "bids_app.simulate"]
COMMANDS = {"unbraid": "bids_app.cli.main", "unbraid-demo": "bids_app.cli.demo"}


def list_python(promised: bool) -> Iterator[str]:
    """Yield each public function and class, its arguments, and the fields of what it makes."""
    for module_name in MODULES:
        module = import_module(module_name)
        for name in module.__all__:
            path, value = f"{module_name}.{name}", getattr(module, name)
            yield path
            if inspect.isfunction(value) or dataclasses.is_dataclass(value):
                yield from list_arguments(path, value, promised)
            if inspect.isclass(value):
                yield from list_fields(path, value, promised)
            elif module_name == "bids_app.numerics":
                yield from list_fields(f"{path}()", typing.get_type_hints(value).get("return"), promised)


def list_arguments(path: str, function: Callable, promised: bool) -> Iterator[str]:
    """Yield the ways in which a function can be called."""
    required = []
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        yield f"{path}({parameter.name}=)"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{path} takes {parameter.name} in place {place + 1}"
        if parameter.default is parameter.empty:
            required.append(parameter.name)
        else:
            yield f"{path} has a default for {parameter.name}"
    yield from list_counts(path, len(required), promised)


def list_counts(path: str, required: int, promised: bool) -> Iterator[str]:
    """Yield the numbers of arguments that suffice, so that a new required argument is a loss."""
    most = required if promised else 20
    for count in range(required, most + 1):
        yield f"{path} needs no more than {count} arguments"


def list_fields(path: str, kind: object, promised: bool) -> Iterator[str]:
    """Yield the public fields of one of the app's classes. Properties may stand in for them later."""
    if not inspect.isclass(kind) or not kind.__module__.startswith("bids_app"):
        return
    names = set()
    for base in kind.__mro__:
        names.update(inspect.get_annotations(base))
    for name in dir(kind):
        if not promised or isinstance(getattr(kind, name), property | int):
            names.add(name)
    for name in sorted(names):
        if not name.startswith("_"):
            yield f"{path}.{name}"


def list_flags() -> Iterator[str]:
    """Yield the flags and choices that each command's help shows."""
    for command, module_name in COMMANDS.items():
        printed = io.StringIO()
        with contextlib.redirect_stdout(printed), contextlib.suppress(SystemExit):
            import_module(module_name).main(["--help"])
        for line in printed.getvalue().splitlines():
            if not re.match(r"  [-{]", line):
                continue
            usage = line.strip().partition("  ")[0]
            for flag in re.findall(r"(?<![\w-])--?[a-z][\w-]*", usage):
                yield f"{command} {flag}"
            for choices in re.findall(r"\{(.*?)\}", usage):
                for choice in choices.split(","):
                    yield f"{command} accepts {choice}"


if __name__ == "__main__":
    print(*list_python("--promised" in sys.argv), *list_flags(), sep="\n")
