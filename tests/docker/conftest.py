"""These tests start containers, so they are collected only when their folder is named, as by `make test-docker`."""

import secrets
from pathlib import Path

import pytest

HERE = Path(__file__).parent


def pytest_ignore_collect(collection_path, config):
    named = ((config.invocation_params.dir / each.partition("::")[0]).resolve() for each in config.args)
    return None if any(path.is_relative_to(HERE.resolve()) for path in named) else True


@pytest.fixture(scope="session")
def clone(tmp_path_factory):
    """A copy of the repository, so that a test's wheels and results stay out of the real one."""
    from .engine import require_engine
    from .images import copy_repository

    require_engine()
    return copy_repository(tmp_path_factory.mktemp("clone"))


@pytest.fixture(scope="session")
def image(clone, tmp_path_factory):
    """Built as a user's first `up` builds it: by the top-level Compose file."""
    from .engine import Project, docker
    from .images import choose_base

    name = f"kalmesh-test:{secrets.token_hex(4)}"
    base = choose_base(clone, tmp_path_factory.mktemp("build"))
    leftovers = ("images", "--quiet", "--filter=dangling=true", "--filter=label=kalmesh.stage=build")
    before = set(docker(*leftovers).split())
    try:
        Project(clone, KALMESH_IMAGE=name, KALMESH_BASE=base).compose("build", "--force-rm")
    finally:
        for stage in set(docker(*leftovers).split()) - before:
            docker("rmi", stage)
    yield name
    docker("rmi", name)
