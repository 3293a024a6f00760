"""Lanes: each is a thread that drives some cars, and sends their waiting frames on together.

A new car has a lane of its own, whose stream goes to the next replica in turn. Once that server has
as many lanes as it can use, further cars join those. A lane never waits for a batch to fill.
"""

import logging
import selectors
import socket
import threading
import time
from contextlib import ExitStack, closing, suppress

from clonedrive_gateway import metrics
from clonedrive_gateway.driving.back_ends import Answers, BackEnds, Link, Questions
from clonedrive_gateway.driving.drive import Drive
from clonedrive_gateway.driving.telemetry import Telemetry, is_manual
from clonedrive_gateway.transport.socketio_session import SocketIoSession
from clonedrive_protos.speed_pb2 import ThrottleBatch
from clonedrive_protos.steering_pb2 import SteerBatch

Group = tuple[str, bool]
"""The cars that may share a lane: those of one server, either all real or all a load test's."""

_HOUSEKEEPING_S = 0.2
_BATCH_BYTES = 6 << 20  # Of JPEGs. The server takes 10 MB in a message.
log = logging.getLogger(__name__)


class Lanes:
    def __init__(self, back_ends: BackEnds) -> None:
        self.back_ends = back_ends
        self._groups: dict[Group, list[_Lane]] = {}
        self._moving = threading.Lock()

    def admit(self, session: SocketIoSession) -> None:
        """Serve a connection, on a new lane, until it ends."""
        lane = _Lane(self)
        lane.take(session)
        threading.Thread(target=lane.run, name="lane", daemon=True).start()

    def regroup(self, lane: "_Lane", group: Group | None) -> None:
        """Make a lane one of a group's. If that has enough, its cars go to those."""
        with self._moving:
            self._withdraw(lane)
            if group is None:
                return
            peers = self._groups.setdefault(group, [])
            if len(peers) < lane.link.useful_streams:
                peers.append(lane)
                lane.group = group
                return
            for session in lane.give_up_all():
                min(peers, key=len).take(session)

    def retire_if_empty(self, lane: "_Lane") -> bool:
        with self._moving:
            if len(lane) == 0:
                self._withdraw(lane)
            return len(lane) == 0

    def _withdraw(self, lane: "_Lane") -> None:
        if lane.group:
            self._groups[lane.group].remove(lane)
            if not self._groups[lane.group]:
                del self._groups[lane.group]
        lane.group = None


class _Lane:
    def __init__(self, lanes: Lanes) -> None:
        self._lanes = lanes
        self.link = Link(lanes.back_ends)
        self.group: Group | None = None
        self._sessions: set[SocketIoSession] = set()
        self._newcomers: list[SocketIoSession] = []
        self._waiting: dict[SocketIoSession, None] = {}
        """Those with an event to answer, in the order that they came."""
        self._selector = selectors.DefaultSelector()
        self._bell, self._bell_push = socket.socketpair()
        self._selector.register(self._bell, selectors.EVENT_READ)

    def __len__(self) -> int:
        return len(self._sessions) + len(self._newcomers)

    def take(self, session: SocketIoSession) -> None:
        """Add a session, from any thread."""
        self._newcomers.append(session)
        self._bell_push.send(b"!")

    def give_up_all(self) -> list[SocketIoSession]:
        sessions = list(self._sessions)
        for session in sessions:
            self._give_up(session)
        while self._newcomers:
            sessions.append(self._newcomers.pop())
        return sessions

    def run(self) -> None:
        with ExitStack() as held:
            for resource in (self._selector, self._bell, self._bell_push):
                held.enter_context(resource)
            held.enter_context(closing(self.link))
            kept_s = time.monotonic()
            while self._sessions or not self._lanes.retire_if_empty(self):
                try:
                    self._read()
                    self._drive()
                    if time.monotonic() - kept_s > _HOUSEKEEPING_S:
                        kept_s = time.monotonic()
                        self._keep_house()
                except Exception as error:  # A car that reconnects is better off than a mute one.
                    log.error("a lane has failed, and its cars must connect again: %r", error)
                    for session in self.give_up_all():
                        session.end()

    def _drive(self) -> None:
        """Answer one event of each car that has one: from socket to reply."""
        questions = Questions(SteerBatch(), ThrottleBatch())
        asked: list[tuple[SocketIoSession, Drive, Telemetry]] = []
        served = []
        size_bytes = 0
        for session in self._waiting:
            if size_bytes > _BATCH_BYTES:
                break
            served.append(session)
            drive, payload = session.next_event()
            if is_manual(payload):
                session.reply(drive.stand_back())
                continue
            event = drive.ask(payload, questions, is_busy=len(self._sessions) > 1)
            if event.fault:
                session.reply(drive.answer(event, Answers(faults=(event.fault,))))
                continue
            asked.append((session, drive, event))
            size_bytes += len(event.jpeg)

        if asked:
            asked_s = time.perf_counter()
            all_answers = self.link.ask(questions)
            metrics.BACK_END_SECONDS.observe(time.perf_counter() - asked_s)
            for (session, drive, event), answers in zip(asked, all_answers, strict=True):
                session.reply(drive.answer(event, answers))

        for session in served:
            del self._waiting[session]
            self._sort(session)
        self._regroup([session for session, _, _ in asked if session in self._sessions])

    def _read(self) -> None:
        """Wait until a car has an event, and read whatever else has come by then."""
        for key, _ in self._selector.select(0 if self._waiting else _HOUSEKEEPING_S):
            session = key.data
            if session is None:
                self._let_in_newcomers()
            elif session not in self._waiting:  # So that none can pile up events here.
                session.read()
                self._sort(session)

    def _let_in_newcomers(self) -> None:
        self._bell.recv(1 << 12)
        while self._newcomers:
            session = self._newcomers[0]
            self._sessions.add(session)
            del self._newcomers[0]
            self._selector.register(session.socket, selectors.EVENT_READ, session)
            self._sort(session)

    def _keep_house(self) -> None:
        for session in list(self._sessions):
            session.keep_alive()
            self._sort(session)

    def _sort(self, session: SocketIoSession) -> None:
        """Put a session where it now belongs: among the waiting, or out."""
        if session.has_event():
            self._waiting[session] = None
        elif session.is_over:
            self._give_up(session)
            session.end()

    def _give_up(self, session: SocketIoSession) -> None:
        self._sessions.remove(session)
        self._waiting.pop(session, None)
        with suppress(KeyError, ValueError):
            self._selector.unregister(session.socket)

    def _regroup(self, answered: list[SocketIoSession]) -> None:
        """Keep the car of a trial apart from the others, and a load test apart from real cars."""
        for session in answered:
            if session not in self._sessions or not (session.drive and self.link.server_id):
                continue
            is_test = session.drive.trace.is_test
            group = (
                None if session.drive.last_answer.travels_alone else (self.link.server_id, is_test)
            )
            if group == self.group:
                continue
            has_only_a_new_server = bool(group and self.group and is_test == self.group[1])
            if len(self) == 1 or has_only_a_new_server:
                self._lanes.regroup(self, group)
            else:
                self._give_up(session)
                self._lanes.admit(session)
