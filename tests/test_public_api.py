"""Pins every exported name, signature and command-line flag.

Released entries must stay. After adding one, run `python -m tests.test_public_api`.
"""

import dataclasses
import importlib
import inspect
from pathlib import Path

import typer

from aplin.shell._root import build_app

PINNED = Path(__file__).with_name("public_api.txt")
PACKAGES = (
    "aplin aplin.engine aplin.runtime aplin.shell aplin_traffic aplin_svm aplin_blocklp "
    "aplin_datasets"
)


def signature(function):
    found = inspect.signature(function)
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in found.parameters.values()
        if not parameter.name.startswith("_")
    ]
    return str(inspect.Signature(parameters))


def describe_class(name, cls):
    yield f"{name}{signature(cls)}" if not issubclass(cls, BaseException) else name
    fields = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    ours = [base for base in cls.__mro__ if base.__module__.startswith("aplin")]
    for member in sorted({member for base in ours for member in vars(base)} - set(fields)):
        # scikit-learn adds the set_*_request methods, and they vary with its version.
        if not member.startswith("_") and not member.endswith("_request"):
            value = getattr(cls, member)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            yield f"{name}.{member}{signature(value) if is_method else ''}"


def describe_command(name, command):
    for parameter in command.params:
        yield f"{name} {'/'.join(parameter.opts + parameter.secondary_opts)} = {parameter.default}"
    for child, below in sorted(getattr(command, "commands", {}).items()):
        yield f"{name} {child}"
        yield from describe_command(f"{name} {child}", below)


def describe():
    for package in PACKAGES.split():
        module = importlib.import_module(package)
        for export in module.__all__:
            name, value = f"{package}.{export}", getattr(module, export)
            if inspect.isclass(value):
                yield from describe_class(name, value)
            else:
                yield f"{name}{signature(value)}" if callable(value) else f"{name} = {value}"
    yield from describe_command("$ aplin", typer.main.get_command(build_app()))


def test_the_public_api_is_the_pinned_one():
    assert list(describe()) == PINNED.read_text(encoding="utf-8").splitlines()


if __name__ == "__main__":
    PINNED.write_text("\n".join(describe()) + "\n", encoding="utf-8")
