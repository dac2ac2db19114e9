"""What each party's container runs and holds, whichever engine starts it."""

from dataclasses import dataclass

from ..launch.parties import callers
from ..methods import settle_method
from ..methods.live import settle_live
from ..protocol.messages import CENTRE
from ..protocol.security.keys import WATCHER
from .bundle import Bundle, File
from .keyring import network_keys
from .text import labels, literal

USER = 10001  # as in the Dockerfile
PORT, PUBLISH_PORT, PAGE_PORT = 5555, 5556, 8080
SCENARIO, KEYS, STATE, RESULTS = "/scenario", "/run/secrets/keys.json", "/state", "/results"
# Long recordings spill to temporary files, and /tmp may be memory. Python passes over a folder that does not exist yet.
ENVIRONMENT = {"TMPDIR": STATE}
GRACE = 60  # seconds in which a party that is told to stop reaches a safe point, or writes its results


@dataclass(frozen=True, kw_only=True)
class Settings:
    image: str
    timeout: float
    method: str | None = None
    rate: float | None = None
    page: int | None = None  # Compose: the host's port for the page
    claim: str | None = None  # Kubernetes: the volume claim that holds large files


@dataclass(frozen=True)
class Container:
    party: str
    host: str  # its service's name, by which the others dial it
    arguments: list[str]
    files: list[File]
    keys: bytes
    ports: dict[str, int]


@dataclass(frozen=True)
class Deployment:
    """Contents by their paths in the deployment's folder, and what to tell the user. None makes a folder."""

    entries: dict[str, File | bytes | None]
    notes: list[str]


def lay_out(bundle: Bundle, settings: Settings, prefix: str = "") -> tuple[list[Container], bytes]:
    """Return the containers, the centre's first, and a subscriber's keys."""
    scenario, topology = bundle.scenario, bundle.scenario.topology
    _check_method(bundle, settings)
    hosts = {CENTRE: prefix + CENTRE}
    for kind, names in (("relay", topology.relays), ("node", scenario.nodes)):
        hosts |= {name: f"{prefix}{kind}-{label}" for name, label in zip(names, labels(names, "x"), strict=True)}
    keys, containers = network_keys(scenario), []
    for name, host in hosts.items():
        ports = {"links": PORT} if callers(scenario, name) else {}
        options: dict[str, object] = {"bind": f"tcp://0.0.0.0:{PORT}"} if ports else {}
        if name == CENTRE:
            command = "central"
            page = f"0.0.0.0:{PAGE_PORT}" if settings.page else PAGE_PORT  # on loopback, for a port-forward
            options |= {"out": RESULTS, "page": page, "method": settings.method}
            if settings.rate:
                options["publish"], ports["estimates"] = f"tcp://0.0.0.0:{PUBLISH_PORT}", PUBLISH_PORT
        else:
            command = "relay" if name in topology.relays else "node"
            options = {"name": name, "connect": f"tcp://{hosts[topology.parents[name]]}:{PORT}"} | options
            if command == "node":
                options |= {"advertise": f"tcp://{host}:{PORT}" if ports else None, "rate": settings.rate}
        options |= {"keys": KEYS, "state": STATE, "timeout": settings.timeout}
        arguments = [command, f"{SCENARIO}/{bundle.common[0].name}"]
        arguments += [literal(f"--{option}={value}") for option, value in options.items() if value is not None]
        arguments.append("--service")
        containers.append(Container(name, host, arguments, bundle.files_of(name), keys[name].to_json(), ports))
    return containers, keys[WATCHER].to_json()


def _check_method(bundle: Bundle, settings: Settings) -> None:
    """Refuse now what the centre would refuse once it is deployed."""
    settle_method(bundle.scenario, settings.method)
    if settings.rate:
        settle_live(bundle.scenario.with_fusion(method=settings.method))
