"""Team decisions: nodes that share a cost but no readings (Wang and Dai). See docs/survey.md."""

from ..common.method import Method, Problem
from ..common.needs import every_node, finite_prior, gives, independent_noises, no_descriptor, section

_NEEDS = (section("team"), every_node, no_descriptor, finite_prior, independent_noises, gives())
_ROW = Method("team", "decide", "collect_decisions", "TeamAssessment", _NEEDS, exact=False, tolerates_loss=False)
PROBLEM = Problem("team", "team", "problems.team.scenario:TeamSpec", (_ROW,), extends=True)
