"""Load a kernel as it runs without a compiler."""

import importlib.util
from pathlib import Path


def uncompiled(kernel):
    package, _, name = kernel.__spec__.name.rpartition(".")
    source = Path(kernel.__file__).with_name(f"{name}.py")
    spec = importlib.util.spec_from_file_location(f"{package}.uncompiled", source)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
