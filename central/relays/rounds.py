"""A relay in a run of many rounds, recorded or live. It keeps nothing from one round to the next."""

import math
from typing import Any

from ...inputs.scenario.base import read_absent, read_fusion
from ...inputs.scenario.plan import Plan
from ...inputs.scenario.rounds import heading, read_round
from ...protocol.errors import Malformed, PeerLost
from ...protocol.messages import Listen, Message, Program, Send, TakeOver
from ...protocol.session.endpoint import Endpoint
from ...protocol.session.party import explain_silence
from ...protocol.session.state import Journal
from ...protocol.wire import meter
from ..rounds.exchange import LAST_WAIT, Interrupted, RoundExchange, await_calls, dismiss, missed_by, patience_of
from ..tier import Tier
from .one_round import RelayHalf
from .routing import Router

_IDLE = 0.1  # seconds
_DISMISSING = "dismissing"


class RelayInRounds:
    """`join` is what it sent before the first round, for a parent that restarts without its state."""

    def __init__(
        self, tier: Tier, half: RelayHalf, endpoint: Endpoint, journal: Journal | None, join: Send | None = None
    ) -> None:
        self._tier, self._half, self._endpoint, self._journal, self._join = tier, half, endpoint, journal, join
        self._topology, self._parent = tier.scenario.topology, endpoint.role.parent
        self._children = self._topology.children(tier.name)
        self._exchange, self._router = RoundExchange(endpoint), Router(self._topology, endpoint)
        self._session = endpoint.links[self._parent].session
        self._members = self._children  # in a recorded run, those that the latest round had

    def run(self) -> Program[None]:
        endpoint, journal = self._endpoint, self._journal
        saved = next(iter(journal.read()), None) if journal else None
        hurry = False
        if saved == _DISMISSING:  # the parent may have left since
            yield TakeOver()
        else:
            self._keep_identities(saved)
            yield TakeOver()
            hurry = (yield from self._serve()).fields.get("hurry") is True
            self._note(_DISMISSING)
        # A child may have left already, and a service would wait for it without end.
        unsure = endpoint.role.timeout == math.inf and (self._join is None or endpoint.live)
        while any(map(self._router.is_leaving, self._members)):  # a second `done` would wait out the timeout
            yield Listen(endpoint.now + _IDLE)
        staying = [child for child in self._members if not self._router.has_left(child)]
        deeper = yield from dismiss(
            endpoint, staying, self._topology.relays, LAST_WAIT if unsure or hurry else math.inf
        )
        self._note("done")
        own = {(child, endpoint.role.name): endpoint.links[child].meter for child in self._children}
        self._post("traffic", {"links": meter.pack(own | deeper)})
        endpoint.wait_at_most(LAST_WAIT)

    def _serve(self) -> Program[Message]:
        """Run each round that the parent begins, and return its `done`."""
        endpoint, link = self._endpoint, self._endpoint.links[self._parent]
        for child in self._children:
            endpoint.require_latest(child, "a relay's run in rounds")
        while (order := self._next_order()) is None or order.kind != "done":
            if order:
                yield from self._live_round(order) if endpoint.live else self._recorded_round(order)
            elif link.lost or endpoint.is_silent(link):
                raise PeerLost(self._parent, link.lost or explain_silence(endpoint, link))
            else:
                yield Listen(endpoint.now + _IDLE)
        return order

    def _keep_identities(self, saved: object) -> None:
        """A node that comes back with other readings must be refused, also after our own restart."""
        links = self._endpoint.links
        for child, identity in saved.items() if isinstance(saved, dict) else ():
            links[child].identity = identity
        self._note({child: links[child].identity for child in self._children})

    def _note(self, record: object) -> None:
        if self._journal:
            self._journal.replace([record])

    def _next_order(self) -> Message | None:
        """Return the message that begins a round or ends the run, once all before it are dealt with."""
        endpoint, session = self._endpoint, self._endpoint.links[self._parent].session
        if session is not self._session and self._join and not endpoint.live:
            self._post(self._join.kind, dict(self._join.fields))
        self._session = session
        if endpoint.live_caller:
            self._router.go_live()
        self._look_below()
        while session.inbox:
            message = session.inbox.popleft()
            if message.kind == "live":
                self._router.go_live()
                self._router.report_all()
            elif "node" in message.fields:
                self._router.pass_down(message)
            elif message.kind in ("done", "feedback" if endpoint.live else "start"):
                return message
        return None

    def _look_below(self) -> None:
        for child in self._children:
            inbox = self._endpoint.links[child].session.inbox
            for message in [each for each in inbox if "round" in each.fields or each.kind in ("join", "notes")]:
                inbox.remove(message)
                if message.kind == "notes":
                    self._endpoint.take_notes(message)
        if self._endpoint.live:
            self._router.pass_up()

    def _recorded_round(self, order: Message) -> Program[None]:
        endpoint, exchange, plan = self._endpoint, self._exchange, self._read(order, read_absent(order.fields))
        children = plan.children(self._tier.name)
        self._members = [child for child in self._children if child in children or child in self._topology.relays]
        yield from await_calls(endpoint, children)
        exchange.begin(children, order)
        for child in children:
            exchange.post(child, "start", dict(order.fields))
        try:
            yield from exchange.run(self._half(self._tier.name, plan))
        except Interrupted:
            exchange.post(self._parent, "again", {})
        except (PeerLost, Malformed) as error:
            if error.peer == self._parent:
                raise
            self._tier.note_loss(error)
            if isinstance(error, PeerLost):
                endpoint.give_up(endpoint.links[error.peer], str(error))
            exchange.post(self._parent, "lost", {"lost": dict(self._tier.lost)})

    def _live_round(self, order: Message) -> Program[None]:
        exchange, rows, seconds = self._exchange, order.value("rows", dict), order.value("patience", float)
        plan = self._read(order, present=rows)
        children = plan.children(self._tier.name)

        def fields_for(child: str) -> dict[str, Any]:
            if child not in children:
                return {}
            if child not in self._topology.relays:
                return heading(plan, child, plan.derives or not plan.fusion.feedback) | {"rows": rows[child]}
            own = {node: rows[node] for node in children[child]}
            return heading(plan, child, True) | {"rows": own, "fusion": order.fields["fusion"], "patience": seconds}

        exchange.begin(children, order)
        self._session.inbox.appendleft(order)  # it is also the feedback for which the half asks
        patience = patience_of(self._topology, self._tier.name, seconds)
        try:
            yield from exchange.run(self._half(self._tier.name, plan), fields_for, patience, self._router.pass_up)
        except (Interrupted, PeerLost, Malformed) as error:
            exchange.post(self._parent, "again", {"without": missed_by(error, children)})

    def _read(self, order: Message, absent: tuple[str, ...] = (), present: dict[str, Any] | None = None) -> Plan:
        return read_round(self._tier.scenario, read_fusion(order.fields.get("fusion")), order.fields, absent, present)

    def _post(self, kind: str, fields: dict[str, Any]) -> None:
        self._endpoint.post(self._parent, Message(kind, fields, self._endpoint.role.name))
