"""Multi-TRP scenarios on OAI's RFsimulator: the delay relay, its control and the radios."""

from oai_scenarios.errors import ScenarioError

__all__ = ["ScenarioError"]
