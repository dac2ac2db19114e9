"""Map the top-level folders into the one package `kalmesh`, and compile the kernels."""

import os
import re
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

FOLDERS = {"kalmesh": "app"} | {
    f"kalmesh.{name}": name for name in ("estimation", "inputs", "protocol", "nodes", "central", "scenarios")
}
# Forced inlining lets the C compiler specialise each loop on the number of states.
FLAGS = ["-O3", "-g0", "-Wno-attributes", "-DCYTHON_INLINE=inline __attribute__((always_inline))"]
FLAGS += ["-fno-tree-vectorize", "-fno-wrapv", "--param=max-completely-peeled-insns=1000"]  # rows.h vectorises
HEADING = re.compile(r".*?\nif not cython\.compiled:\n(?:    [^\n]*\n|\n)+", re.DOTALL)
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "infer_types": True,
    "initializedcheck": False,
    "auto_pickle": False,
}


def joined(declarations: Path) -> str:
    """Join NAME.py and its parts, NAME_*.py, in one file, so that the C compiler can inline across them."""
    whole = Path("build/kernels", declarations.with_suffix(".py"))
    parts = [declarations.with_suffix(".py"), *sorted(declarations.parent.glob(f"{declarations.stem}_*.py"))]
    first, *others = (part.read_text(encoding="utf-8") for part in parts)
    # What a part imports is in the same file now, or is in the declarations.
    text = first + "".join(HEADING.sub("\n", part, count=1) for part in others)
    whole.parent.mkdir(parents=True, exist_ok=True)
    if not whole.exists() or whole.read_text(encoding="utf-8") != text:  # an unchanged file is not compiled again
        whole.write_text(text, encoding="utf-8")
    return whole.as_posix()


def kernels() -> list[Extension]:
    """Return an extension for each module that has a .pxd file beside it."""
    shared = Path("estimation/kernels")
    extensions = [
        Extension(
            ".".join(declarations.with_suffix("").parts),  # Cython finds the .pxd file by this name
            [joined(declarations)],
            include_dirs=[str(shared)],
            depends=[str(declarations), str(shared / "rows.h"), str(shared / "rows.pxi")],
            extra_compile_args=[] if sys.platform == "win32" else FLAGS,
        )
        for declarations in sorted(Path().glob("*/kernels/*.pxd"))
    ]
    translated = cythonize(
        extensions, build_dir="build/cython", include_path=[".", str(shared)], compiler_directives=DIRECTIVES
    )
    for extension in translated:
        extension.name = "kalmesh." + extension.name.removeprefix("app.")
        extension.optional = True  # without a compiler the same files run as Python
    return list(translated)


setup(
    package_dir=FOLDERS,
    packages=[
        ".".join(filter(None, (package, inner)))
        for package, folder in FOLDERS.items()
        for inner in ("", *find_packages(folder))
    ],
    package_data={"": ["py.typed", "*.html", "*.css", "*.js"], "kalmesh.scenarios": ["*.yaml", "data/*"]},
    include_package_data=False,
    ext_modules=kernels(),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
