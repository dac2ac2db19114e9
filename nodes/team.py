"""`team`: decide from this node's own readings, by the rule that is best for the team."""

from ..inputs.kinds.team import team_of
from ..protocol.messages import CENTRE, Message, Program, Receive, Send
from .node import Node


def decide(node: Node) -> Program[None]:
    plan, team = node.plan, team_of(node.plan)
    yield Send(CENTRE, "gaps", {"gaps": node.gaps})
    feedback: Message = yield Receive(CENTRE, "feedback")
    gaps = feedback.array("gaps", plan.steps, sum(map(plan.width, plan.members)), dtype=bool)
    yield Send(CENTRE, "decisions", {"u_i": team.decide(node.name, ~gaps, node.readings)[plan.reported]})
