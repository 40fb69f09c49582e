"""The parameters of one sensor and its users."""

from dataclasses import dataclass

from shared import parsing
from shared.errors import BadInput

parse_battery = parsing.whole(1, 10_000)
parse_max_aoi = parsing.whole(1, 1_000_000)

# What came of a command, where it was not an update with a battery level of 1..B.
SILENCE = 0
NO_EVIDENCE = -1  # the broker or the sensor was away, so the silence says nothing


@dataclass(frozen=True)
class Model:
    """λ, p, B and Δmax, and the chances that the link drops a command or an update."""

    harvest_rate: float = 0.08
    request_rate: float = 0.8
    battery: int = 2
    max_aoi: int = 64
    command_loss: float = 0.0
    update_loss: float = 0.0

    def __post_init__(self) -> None:
        parsers = {"battery": parse_battery, "max_aoi": parse_max_aoi}
        for name, value in list(vars(self).items()):
            try:
                object.__setattr__(self, name, parsers.get(name, parsing.probability)(value))
            except ValueError as error:
                raise BadInput(f"{name} {error}") from None

    @property
    def lossy(self) -> bool:
        return self.command_loss > 0 or self.update_loss > 0

    def __str__(self) -> str:
        text = f"λ = {self.harvest_rate:g}, p = {self.request_rate:g}, B = {self.battery}, Δmax = {self.max_aoi}"
        return f"{text}, command loss {self.command_loss:g}, update loss {self.update_loss:g}" if self.lossy else text
