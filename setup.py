"""Map the top-level folders into the one package `kalmesh`, and compile the kernels."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

FOLDERS = {"kalmesh": "app"} | {
    f"kalmesh.{name}": name
    for name in ("estimation", "inputs", "protocol", "nodes", "central", "problems", "scenarios")
}
# Forced inlining lets the C compiler specialise each loop on the number of states.
FLAGS = [
    "-O3",
    "-g0",
    "-Wno-attributes",
    "-Wno-unused-function",
    "-DCYTHON_INLINE=inline __attribute__((always_inline))",
]
FLAGS += ["-fno-tree-vectorize", "-fno-wrapv", "--param=max-completely-peeled-insns=1000"]  # rows.h vectorises
OWN_FLAGS = {"covariances": ["-ffp-contract=off"]}
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "infer_types": True,
    "initializedcheck": False,
    "auto_pickle": False,
}


def kernels() -> list[Extension]:
    """Return an extension for each .pyx file, and for each module that has a .pxd file beside it."""
    shared, found = "estimation/kernels", [path for folder in FOLDERS.values() for path in Path(folder).rglob("*")]
    sources = [path for path in found if path.suffix == ".pyx"]
    sources += [path.with_suffix(".py") for path in found if path.suffix == ".pxd"]
    extensions = [
        Extension(
            ".".join(source.with_suffix("").parts),  # Cython finds the .pxd file by this name
            [source.as_posix()],
            include_dirs=[shared],
            depends=[f"{shared}/rows.h", f"{shared}/blocks.h"],
            extra_compile_args=[] if sys.platform == "win32" else FLAGS + OWN_FLAGS.get(source.stem, []),
        )
        for source in sorted(sources)
    ]
    translated = cythonize(
        extensions, build_dir="build/cython", include_path=[".", shared], compiler_directives=DIRECTIVES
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
