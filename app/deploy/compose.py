"""A Compose file that `docker stack deploy` takes too."""

from secrets import token_hex
from typing import Any

from ..protocol.messages import CENTRE
from .bundle import Bundle, File
from .containers import (
    ENVIRONMENT,
    GRACE,
    KEYS,
    PAGE_PORT,
    RESULTS,
    SCENARIO,
    STATE,
    USER,
    Container,
    Deployment,
    Settings,
    lay_out,
)
from .text import literal, to_yaml

MAX_SECRET_BYTES = 500_000  # bytes, in Swarm
_HEADER = """# Written by `kalmesh deploy`. Run `docker compose up` here, or on a Swarm:
#   KALMESH_RESULTS=results docker stack deploy --compose-file docker-compose.yml {project}
"""


def describe(bundle: Bundle, settings: Settings) -> Deployment:
    containers, watcher = lay_out(bundle, settings)
    # Data travels as secrets, since docker-compose 1.29 ignores configs.
    large = {file: None for file in bundle.files if file.size > MAX_SECRET_BYTES}
    results = f"results/{bundle.common[0].label}"
    secrets = {f"keys-{each.host}": f"keys/{each.host}.json" for each in containers}
    secrets |= {f"file-{file.label}": f"files/{file.name}" for file in bundle.files if file not in large}
    document = {
        "services": {each.host: _service(each, settings, large, results) for each in containers},
        "secrets": {name: {"file": f"./{path}"} for name, path in secrets.items()},
        "volumes": {name: {} for name in ("results", *(f"state-{each.host}" for each in containers))},
    }
    # Volumes are named after the project. docker-compose 1.29 and Swarm reject a `name` in the file itself.
    project = f"{bundle.common[0].label}-{token_hex(4)}"
    entries: dict[str, File | bytes | None] = {
        "docker-compose.yml": _HEADER.format(project=project).encode() + to_yaml(document),
        ".env": f"COMPOSE_PROJECT_NAME={project}\n".encode(),
        results: None,
    }
    entries |= {f"keys/{each.host}.json": each.keys for each in containers} | {"keys/watch.json": watcher}
    entries |= {f"files/{file.name}": file for file in bundle.files}
    notes = [
        f"{file} is past Swarm's limit of {MAX_SECRET_BYTES // 1000} kB for a secret, so it is mounted from the host. "
        f"Compose needs nothing more. For a Swarm, copy files/{file.name} to the same path on the hosts that need it."
        for file in large
    ]
    if settings.page:
        notes.append(f"Compose serves the page on 127.0.0.1:{settings.page}. A Swarm serves it on every address.")
    return Deployment(
        entries, [*notes, f"Run `docker compose up` in that folder. The results will be in its {results}."]
    )


def _service(container: Container, settings: Settings, large: dict[File, None], results: str) -> dict[str, Any]:
    secrets = [{"source": f"keys-{container.host}", "target": KEYS}]
    volumes: list[Any] = [f"state-{container.host}:{STATE}", {"type": "tmpfs", "target": "/tmp"}]
    for file in container.files:
        if file in large:
            volumes.append(f"./files/{file.name}:{SCENARIO}/{file.name}:ro")
        else:
            secrets.append({"source": f"file-{file.label}", "target": f"{SCENARIO}/{file.name}"})
    service = {
        "image": literal(settings.image),
        "command": container.arguments,
        "environment": dict(ENVIRONMENT),
        "user": f"{USER}:{USER}",
        "read_only": True,
        "cap_drop": ["ALL"],
        "secrets": secrets,
        "volumes": volumes,
        "deploy": {"restart_policy": {"condition": "on-failure", "max_attempts": 10}},
    }
    if container.party == CENTRE:
        volumes.append(f"${{KALMESH_RESULTS:-./{results}}}:{RESULTS}")
        service["stop_grace_period"] = f"{GRACE}s"
        if settings.page:
            service["ports"] = [f"127.0.0.1:{settings.page}:{PAGE_PORT}"]
    return service
