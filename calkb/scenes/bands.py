"""The layers of a calibrated image."""

from typing import Literal, NamedTuple

LOCAL_ANGLE = "local_incidence_angle"


class Band(NamedTuple):
    """Only power is ever given in dB, and a mask is never averaged."""

    name: str
    kind: Literal["power", "angle", "mask"]
    unit: Literal["1", "dB", "degree"]
    polarisation: str | None = None

    @property
    def description(self) -> str:
        return f"{self.name} (dB)" if self.unit == "dB" else self.name
