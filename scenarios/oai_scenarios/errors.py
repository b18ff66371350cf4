"""What scenarios and radios raise."""


class ScenarioError(ValueError):
    """A scenario, relay or radio cannot run. The message names the cause and the cure."""
