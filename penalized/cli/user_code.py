"""Load a penalty or a family from the user's Python file, given as FILE.py or FILE.py:NAME."""

import inspect
import re
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from penalized_problems import Custom
from penalized_problems.core import Method
from penalized_problems.core.losses import Family

from ..arguments import Setting
from ..errors import InputError
from . import process

_REFERENCE = re.compile(r"(?P<file>.+\.py)(:(?P<name>\w+))?")


def names_python_file(text: str) -> bool:
    """Return whether the text has the form FILE.py or FILE.py:NAME."""
    return _REFERENCE.fullmatch(text) is not None


def user_method(reference: str) -> tuple[type[Method], dict[str, Setting]]:
    """Return the class of the method that the file defines, and its settings."""
    file, name, contents = _run(reference)
    if name is None and "method" not in contents and "penalty" in contents:
        parts = "penalty", "constraints", "loss", "datafit"
        return Custom, {part: contents[part] for part in parts if part in contents}
    name = name or ("method" if "method" in contents else _only_method(file, contents))
    found = _member(file, name, contents)
    if isinstance(found, Method):
        return type(found), found._field_values()
    if inspect.isclass(found) and issubclass(found, Method):
        return found, {}
    if not callable(found):
        raise InputError(f"{name} in {file} is neither a method nor a function")
    return Custom, {"penalty": found}


def user_family(reference: str) -> tuple[type[Family], dict[str, Setting]]:
    """Return the class of the family that the file defines, and its settings."""
    file, name, contents = _run(reference)
    defined = _subclasses(Family, contents)
    name = name or (defined[0] if len(defined) == 1 and "family" not in contents else "family")
    found = _member(file, name, contents)
    if isinstance(found, Family):
        return type(found), found.settings()
    if not (inspect.isclass(found) and issubclass(found, Family)):
        raise InputError(f"{name} in {file} is not a family")
    return found, {}


def user_function(reference: str, default_name: str) -> object:
    """Return the file's function of the given NAME, or else of the default name."""
    file, name, contents = _run(reference)
    return _member(file, name or default_name, contents)


def _member(file: Path, name: str, contents: dict[str, Any]) -> Any:
    if name not in contents:
        raise InputError(f"{file} does not define {name}")
    return contents[name]


def _subclasses(base: type, contents: dict[str, Any]) -> list[str]:
    """Return the names of the subclasses of `base` that the file defines and does not import."""
    classes = {name: value for name, value in contents.items() if inspect.isclass(value)}
    module = contents["__name__"]
    defined_names = (name for name, kind in classes.items() if kind.__module__ == module)
    return [name for name in defined_names if issubclass(classes[name], base)]


def _only_method(file: Path, contents: dict[str, Any]) -> str:
    """Return the name of the file's method. Raises InputError unless it has exactly one."""
    instances = [name for name, value in contents.items() if isinstance(value, Method)]
    names = instances or _subclasses(Method, contents)
    if not names:
        raise InputError(f"{file} must define a function penalty(b), or a method = pz.Custom(...)")
    if len(names) > 1:
        raise InputError(f"{file} defines {', '.join(names)}: choose one, as in {file}:{names[0]}")
    return names[0]


def _run(reference: str) -> tuple[Path, str | None, dict[str, Any]]:
    """Run the file as a module, and return its path, the NAME if any, and its globals."""
    match = _REFERENCE.fullmatch(reference)
    if match is None:
        raise InputError(f"expected FILE.py or FILE.py:NAME, not {reference!r}")
    file = Path(match["file"])
    source = file.read_bytes()
    process.require_full_exit()
    module = ModuleType(f"_penalized_user_{file.stem}")
    module.__file__ = str(file.resolve())
    sys.modules[module.__name__] = module  # A dataclass looks its module up there.
    # Its folder goes last in sys.path, so that the files there can be imported but hide no library.
    if (folder := str(file.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        exec(compile(source, str(file), "exec"), vars(module))
    except SyntaxError as error:
        raise InputError(f"{file}, line {error.lineno}: SyntaxError: {error.msg}") from None
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(file)]
        raise InputError(f"{file}{''.join(lines[-1:])}: {type(error).__name__}: {error}") from None
    return file, match["name"], vars(module)
