"""Multi-TRP scenarios on OAI's RFsimulator: the delay relay, its control and the radios."""

from oai_scenarios.backends import Attach, open_radio
from oai_scenarios.errors import ScenarioError
from oai_scenarios.geometry import Geometry, TrpPlace
from oai_scenarios.oai.random_access import AccessRun, perform_random_access
from oai_scenarios.plan import Truth
from oai_scenarios.radio import Radio
from oai_scenarios.relay.control import RelayControl
from oai_scenarios.scenario import Scenario, builtin_scenarios, load_scenario

__all__ = [
    "AccessRun",
    "Attach",
    "Geometry",
    "Radio",
    "RelayControl",
    "Scenario",
    "ScenarioError",
    "TrpPlace",
    "Truth",
    "builtin_scenarios",
    "load_scenario",
    "open_radio",
    "perform_random_access",
]
