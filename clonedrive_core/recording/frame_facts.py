"""What the gateway knew of each frame. Runs and incidents keep it in the same form."""

from typing import Literal

Authority = Literal["person", "safety_driver", "model", "fail_safe"]
