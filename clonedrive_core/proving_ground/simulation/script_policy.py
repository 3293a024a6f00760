"""A program of the user's that speaks the simulator's protocol, such as their drive.py."""

import math
from contextlib import suppress

from clonedrive_core.car.vehicle import within_full_scale
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.network import join_address
from clonedrive_core.plumbing.wording import counted
from clonedrive_core.proving_ground.simulation.policy import Action, Observation, Policy
from clonedrive_core.proving_ground.simulator_client import SimulatorClient, TelemetryEvent

_GREETING_S = 2.0  # A ping needs no network, so its reply is quick.
_FIRST_ANSWER_S = 12.0  # A network's first frame is slow.
_ANSWER_S = 5.0  # Fifty times what the stock script takes.
_TOO_NEW = (
    "its python-socketio is too new for the simulator, which would connect and never move. Where"
    " the script runs: pip install python-socketio==4.6.1 python-engineio==3.13.2"
)
_NEW_NUMPY = (
    "If that says `only 0-dimensional arrays`, the cause is NumPy 2.4, which refuses"
    " float(model.predict(x)): write model.predict(x).item(), or pip install 'numpy<2.4'"
)


class ScriptPolicy(Policy):
    """The car waits for each answer, so a slow script drives as a quick one does."""

    works_the_pedals = True

    def __init__(self, host: str, port: int) -> None:
        self.address = join_address(host, port)
        self._answers = 0
        try:
            self._client = SimulatorClient(port, host, timeout_s=_ANSWER_S)
        except ConnectionRefusedError as error:
            raise UserError(
                f"nothing listens at {self.address}. Start your script first, in another terminal,"
                " and wait until it says that it is listening"
            ) from error
        except OSError as error:
            raise UserError(
                f"{self.address} does not answer as a drive.py does: {one_line(error, 160)}"
            ) from error
        try:
            self._pass_over_greeting()
        except BaseException:
            self.close()
            raise

    def answer(self, view: Observation) -> Action:
        wait_s = _ANSWER_S if self._answers else _FIRST_ANSWER_S
        try:
            self._client.socket.settimeout(wait_s)
            self._client.send(TelemetryEvent(view.jpeg, view.speed_mph, wheel=view.wheel))
            command = self._client.receive()
        except TimeoutError as error:
            raise UserError(
                f"it stopped answering after {counted(self._answers, 'frame')}: nothing came"
                f" for {wait_s:g} s. Its own terminal probably shows a traceback. {_NEW_NUMPY}"
            ) from error
        except OSError as error:
            raise UserError(f"it went away after {counted(self._answers, 'frame')}") from error
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise UserError(
                "the simulator could not read its answer. That needs `steering_angle` and"
                f" `throttle`, each a number written as text ({one_line(repr(error), 120)})"
            ) from error
        self._answers += 1
        if command is None:
            return Action(steering=0.0, throttle=0.0)
        if not math.isfinite(command.steering + command.throttle):
            raise UserError("its steering or throttle is not a finite number")
        return Action(within_full_scale(command.steering), within_full_scale(command.throttle))

    def close(self) -> None:
        self._client.close()

    def _pass_over_greeting(self) -> None:
        """Most scripts send a command on connecting.

        It comes before the reply to our first ping.
        """
        self._client.socket.settimeout(_GREETING_S)
        with suppress(OSError):
            self._client.skip_until("3")
            return
        # The newer protocol ignores that ping, and waits to be asked for the namespace.
        with suppress(OSError):
            self._client.send_text("40")
            self._client.skip_until('40{"sid"')
            raise UserError(f"the script at {self.address} cannot drive: {_TOO_NEW}")
