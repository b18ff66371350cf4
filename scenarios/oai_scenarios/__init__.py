"""Multi-TRP scenarios on OAI's RFsimulator: the delay relay, its control and the radios."""

from oai_scenarios.errors import ScenarioError
from oai_scenarios.geometry import Geometry, TrpPlace
from oai_scenarios.plan import Truth
from oai_scenarios.scenario import Scenario, builtin_scenarios, load_scenario

__all__ = [
    "Geometry",
    "Scenario",
    "ScenarioError",
    "TrpPlace",
    "Truth",
    "builtin_scenarios",
    "load_scenario",
]
