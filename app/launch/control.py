"""What the user has asked of a running party, from a signal handler or from another thread."""

from typing import Any

from ..errors import RunError
from ..protocol.session.party import Party


class Halted(RunError):
    """The party was told to leave a run that is not over."""


class Control:
    def __init__(self) -> None:
        self.party: Party[Any] | None = None  # once there is one
        self.ending = False  # a live run, or a live node's part in it, is to end with what it has
        self.halt: BaseException | None = None  # to be raised. A party that has a state folder then tells no peer

    def asked_to_end(self) -> bool:
        return self.ending

    def check(self) -> None:
        """To be called between two turns of the program."""
        if self.halt:
            raise self.halt
        if self.ending and self.party and _cannot_end(self.party):
            raise Halted("The run was stopped before it had a result.")


def _cannot_end(party: Party[Any]) -> bool:
    """A recorded run has no early end. Only a centre that lacks nobody is sure to reach the usual one."""
    endpoint = party.endpoint
    if party.returned or endpoint.live or endpoint.live_caller:
        return False
    absent = (link.lost is None and (link.life is None or endpoint.is_missed(link)) for link in endpoint.links.values())
    return bool(endpoint.role.dials) or any(absent)
