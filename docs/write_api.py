"""Write api.md from the public docstrings: `python docs/write_api.py`."""

import ast
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import rtlfp

PAGE = Path(__file__).with_name("api.md")
INTRODUCTION = """\
# API reference

<!-- Written by docs/write_api.py. Change the docstrings, and run it again. -->

[Python](python.md) introduces these, and [Plug-ins](plugins.md) the interface for new methods.
"""
METHODS = "rtlfp.methods"
MODULES: dict[str, tuple[str, ...] | None] = {  # with the names to show, where those are not its `__all__`
    "rtlfp": None,
    "rtlfp.files.recording": ("Recording",),
    f"{METHODS}.attenuation.offline": None,
    f"{METHODS}.bursts.offline": ("find_bursts", "Bursts"),
    f"{METHODS}.links.offline": None,
    f"{METHODS}.phase.offline": None,
    f"{METHODS}.recurrence.compute": ("Networks", "recurrence_matrix"),
    f"{METHODS}.recurrence.compute.embedding": ("estimate_embedding",),
    f"{METHODS}.recurrence.offline": None,
    f"{METHODS}.spectrum.offline": None,
    f"{METHODS}.api": ("Method", "Analyser", "Quantity", "Study"),
}
Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef


def _definition(thing: Any) -> Definition:
    """From the source, which is the same under every version of Python and of the libraries."""
    node = ast.parse(textwrap.dedent(inspect.getsource(getattr(thing, "py_func", thing)))).body[0]
    assert isinstance(node, Definition)
    return node


def _call(name: str, function: ast.FunctionDef | ast.AsyncFunctionDef) -> str:
    if any(ast.unparse(decorator).endswith("property") for decorator in function.decorator_list):
        return name
    for argument in ast.walk(function.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    return f"{name}({re.sub(r'^(self|cls)(, |$)', '', ast.unparse(function.args))})"


def _prose(node: Definition) -> Iterator[str]:
    """A NumPy docstring as Markdown."""
    text = re.sub(r"^(.+)\n-{3,}\n", r"*\1*\n\n", ast.get_docstring(node) or "", flags=re.MULTILINE)
    for paragraph in filter(None, text.split("\n\n")):
        if ">>>" in paragraph:
            yield f"```pycon\n{paragraph}\n```"
        else:
            yield re.sub(r"^(\w[\w, ]*)\n {4}", r"- `\1`: ", paragraph, flags=re.MULTILINE)


def _field(field: ast.AnnAssign) -> str:
    """Its name and default, and the axes, unit or description that its annotation gives."""
    line = f"- `{ast.unparse(field.target)}{f' = {ast.unparse(field.value)}' if field.value else ''}`"
    for call in ast.walk(field.annotation):
        if isinstance(call, ast.Call):
            said = {key.arg: key.value.value for key in call.keywords if isinstance(key.value, ast.Constant)}
            axes = [axis.value for axis in call.args if isinstance(axis, ast.Constant)]
            line += f" ({', '.join(map(str, axes))})" if axes else ""
            line += f" in {said['unit']}" if said.get("unit") else ""
            line += f": {said['description']}" if "description" in said else ""
    return line


def _entry(name: str, node: Definition) -> Iterator[str]:
    if not isinstance(node, ast.ClassDef):
        yield from (f"`{_call(name, node)}`", *_prose(node))
        return
    functions = [each for each in node.body if isinstance(each, ast.FunctionDef | ast.AsyncFunctionDef)]
    for function in functions:
        if function.name == "__init__":
            yield from (f"`{_call(name, function)}`", *_prose(function))
    yield from _prose(node)
    fields = [_field(each) for each in node.body if isinstance(each, ast.AnnAssign)]
    if public := [line for line in fields if not line.startswith("- `_")]:
        yield "\n".join(public)
    for function in functions:
        if not function.name.startswith("_"):
            yield from (f"**`{_call(f'{name}.{function.name}', function)}`**", *_prose(function))


def page() -> str:
    parts = []
    for path, names in MODULES.items():
        module = importlib.import_module(path)
        parts.append(f"## `{path}`")
        for name in names or module.__all__:
            parts.append(f"### `{f'rtlfp.{name}' if module is rtlfp else name}`")
            parts += _entry(name, _definition(getattr(module, name)))
    return INTRODUCTION + "".join(f"\n{part}\n" for part in parts)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
