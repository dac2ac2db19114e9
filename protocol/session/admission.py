"""Whose `hello` a party accepts."""

from collections.abc import Hashable

from ..messages import title
from ..wire.frames import LATEST, Hello, Stop
from .fingerprint import fingerprint
from .links import Link, Role


class Admission:
    def __init__(self, role: Role) -> None:
        self._role, self.fingerprint = role, fingerprint(role.model)
        self._needs_latest: dict[str, str] = {}

    def require_latest(self, peer: str, what: str) -> str:
        """Refuse this peer from now on, unless it speaks the latest version. Return the reason that it will get."""
        self._needs_latest[peer] = (
            f"{title(peer)} speaks version 1 of the protocol, and {what} needs version {LATEST}. Upgrade Kalmesh there"
        )
        return self._needs_latest[peer]

    def refusal(
        self, connection: Hashable, link: Link | None, hello: Hello, proven: str | None, live: bool
    ) -> Stop | None:
        """Return the answer to a `hello` that cannot be accepted."""
        who = title(hello.name)
        if proven is not None and proven != hello.name:
            return Stop(f"the key belongs to {title(proven)}, not to {who}", refused=True)
        if link is None or (hello.name != connection if isinstance(connection, str) else link.dialled):
            return Stop(f"{title(self._role.name)} expects no {who} on this connection", refused=True)
        if hello.model != self.fingerprint:
            return Stop(f"{who} has a different model", refused=True, model=dict(self._role.model))
        if link.identity not in (None, hello.identity) and not live:
            return Stop(
                f"{who} joined this run before with other readings or settings. Do two share that name?", refused=True
            )
        if hello.version < LATEST and hello.name in self._needs_latest:
            return Stop(self._needs_latest[hello.name], refused=True)
        if link.lost is not None:
            return Stop(f"the run went on without it: {link.lost}"[:4000], refused=False)
        return None
