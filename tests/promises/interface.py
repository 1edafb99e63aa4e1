"""The public interface of whichever elastica is installed, as plain data."""

import dataclasses
import inspect

import click

import elastica_cli
from elastica_cli.cli.program import elastica


def commands():
    context = click.Context(elastica)
    found = {name: elastica.get_command(context, name) for name in elastica.list_commands(context)}
    return {
        name: {"options": _options(command), "arguments": _arguments(command)}
        for name, command in {"": elastica, **found}.items()
    }


def _options(command):
    return {
        flag: {
            "takes_value": not option.is_flag,
            "repeatable": option.multiple,
            "required": option.required,
            "default": option.default if isinstance(option.default, str | float) else None,
            "choices": list(getattr(option.type, "choices", ())),
        }
        for option in command.params
        if isinstance(option, click.Option)
        for flag in option.opts
    }


def _arguments(command):
    return [
        {
            "count": each.nargs,
            "required": each.required,
            "choices": list(getattr(each.type, "choices", ())),
        }
        for each in command.params
        if isinstance(each, click.Argument)
    ]


def names():
    return {name: _describe(getattr(elastica_cli, name)) for name in elastica_cli.__all__}


def _describe(thing):
    if not inspect.isclass(thing):
        return {"parameters": _parameters(thing), "members": [], "bases": []}
    bases = [base.__name__ for base in thing.__mro__]
    if not dataclasses.is_dataclass(thing):
        return {"parameters": [], "members": [], "bases": bases}
    members = {*vars(thing), *(field.name for field in dataclasses.fields(thing))}
    public = sorted(name for name in members if not name.startswith("_"))
    return {"parameters": _parameters(thing), "members": public, "bases": bases}


def _parameters(function):
    return [
        {
            "name": each.name,
            "positional": each.kind is not each.KEYWORD_ONLY,
            "default": "required" if each.default is each.empty else repr(each.default),
        }
        for each in inspect.signature(function).parameters.values()
    ]
