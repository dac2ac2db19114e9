"""Describe the public Python names and the commands as plain data, in which an addition is only a further key."""

import dataclasses
import inspect
from pathlib import PurePath

import click

import kalmesh
from kalmesh import cli


def describe_python():
    model = kalmesh.Model(transition=1, process_noise=1, prior_mean=0, prior_covariance=1)
    sensor = kalmesh.Sensor(observation=1, noise=1, readings=[1, 2])
    result = kalmesh.fuse(model, {"a": sensor}, "raw", outputs=["filtered", "smoothed", "predicted", "noise"])
    instances = {"Model": model, "Sensor": sensor, "Result": result, "Estimate": result.filtered}
    return {name: _describe_name(getattr(kalmesh, name), instances.get(name)) for name in kalmesh.__all__}


def describe_signature(function):
    """A new parameter passes if it has a default and moves no positional one."""
    parameters, required = {}, []
    for position, (name, each) in enumerate(inspect.signature(function).parameters.items()):
        parameters[name] = {"kind": each.kind.name}
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            parameters[name]["position"] = position
        if each.default is not each.empty:
            parameters[name]["default"] = repr(each.default)
        elif each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            required.append(name)
    return {"parameters": parameters, "required": required}


def _describe_name(public, instance):
    if isinstance(public, type) and issubclass(public, BaseException):
        return {"bases": {base.__name__: True for base in public.__mro__[1:]}}
    described = describe_signature(public) if callable(public) else {}
    if dataclasses.is_dataclass(public):
        described["fields"] = {field.name: True for field in dataclasses.fields(public)}
    if instance is not None:
        names = [name for name in dir(instance) if not name.startswith("_") or name == "__getitem__"]
        members = {name: getattr(instance, name) for name in names if hasattr(instance, name)}
        described["attributes"] = {name: True for name, each in members.items() if not callable(each)}
        described["methods"] = {name: describe_signature(each) for name, each in members.items() if callable(each)}
    return described


def all_commands():
    program = cli.load([])
    context = click.Context(program, **program.context_settings)
    commands = {name: program.get_command(context, name) for name in program.list_commands(context)}
    return {"kalmesh": program, **commands}, context


def describe_commands():
    commands, context = all_commands()
    return {name: describe_command(command, context) for name, command in commands.items()}


def describe_command(command, parent=None):
    """Users type an argument's place and a flag's spelling, so those are the keys, and not the names in the code."""
    arguments, flags = {}, {}
    for each in command.get_params(click.Context(command, parent)):
        info = each.to_info_dict()
        default = str(info["default"]) if isinstance(info["default"], PurePath) else info["default"]
        described = {"default": default, "values": each.nargs, "repeats": each.multiple, "required": each.required}
        if isinstance(each, click.Argument):
            arguments[str(len(arguments))] = described
            continue
        for flag in (*each.opts, *each.secondary_opts):
            flags[flag] = described | ({"sets": flag in each.opts} if each.is_flag else {"takes": _takes(each.type)})
    required = [key for key, each in (arguments | flags).items() if each["required"]]
    return {"arguments": arguments, "flags": flags, "required": sorted(required)}


def _takes(kind):
    if isinstance(kind, click.types.IntParamType):
        return "a whole number"
    return "a number" if isinstance(kind, click.types.FloatParamType) else "text"
