"""The topics under one root."""


class Topics:
    def __init__(self, root: str) -> None:
        self.root = root
        self.slot = f"{root}/slot"
        self.again = f"{root}/slot/again"
        self.gateway_status = f"{root}/gateway/status"
        self.gateway_info = f"{root}/gateway/info"
        self.claim = f"{root}/gateway/claim"
        self.forecast = f"{root}/forecast"
        self.requests = f"{root}/request/"
        self.replies = f"{root}/reply/"
        self.sensors = f"{root}/sensor/"

    def sensor(self, sensor: str, leaf: str) -> str:
        """A sensor's update, status, command or state topic."""
        return f"{self.sensors}{sensor}/{leaf}"
