"""The three protocols behind one interface: write all our points, read the model's."""

import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from simulators.rtds import script
from simulators.rtds.packets import POINT_BYTES, Framer, packet_format, points_per_packet
from simulators.rtds.settings import LinkSettings
from simulators.rtds.sockets import Datagrams, Stream

_STREAM_KEPT = 1 << 14
_LONGEST_QUOTE = 200


class Reading(NamedTuple):
    """All of the model's points, as they were on the wire."""

    time_s: float
    """By `time.monotonic`: when it arrived, or when we asked for it if that is known."""
    values: Sequence[float]
    packet: bytes = b""
    round_trip_s: float | None = None


class Channel(ABC):
    socket: Datagrams | Stream

    def __init__(self, settings: LinkSettings, counts: Counter[str]) -> None:
        self.settings, self.counts = settings, counts

    @abstractmethod
    def write(self, values: Sequence[float]) -> bool:
        """Did a packet, or a request for the meters, go out?"""

    @abstractmethod
    def read(self, wait_s: float) -> list[Reading]:
        """Everything that has come, oldest first. It waits only while there is nothing."""

    def points_seen(self) -> int | float | None:
        """How many points the model seems to send at a time, if that is not our number."""
        return None

    def trouble(self) -> str:
        """What is known about why nothing comes."""
        return self.socket.trouble


class UdpChannel(Channel):
    def __init__(self, settings: LinkSettings, counts: Counter[str]) -> None:
        super().__init__(settings, counts)
        self.socket = Datagrams(settings, counts)
        self._out, self._in = packet_format(settings.send), packet_format(settings.receive)
        self._last_size = self._in.size

    def write(self, values: Sequence[float]) -> bool:
        return self.socket.send(self._out.pack(*values))

    def read(self, wait_s: float) -> list[Reading]:
        packets = self.socket.receive(wait_s)
        now = time.monotonic()
        whole = [packet for packet in packets if len(packet) == self._in.size]
        self.counts["wrong_length"] += len(packets) - len(whole)
        if packets:
            self._last_size = len((whole or packets)[-1])
        return [Reading(now, self._in.unpack(packet), packet) for packet in whole]

    def points_seen(self) -> float | None:
        mostly = self.counts["wrong_length"] > self.counts["received"]
        return (
            self._last_size / POINT_BYTES if mostly and self._last_size != self._in.size else None
        )


class TcpChannel(Channel):
    socket: Stream

    def __init__(self, settings: LinkSettings, counts: Counter[str]) -> None:
        super().__init__(settings, counts)
        self.socket = Stream(settings, counts, "The card refuses while the case is stopped.")
        self._out, self._in = packet_format(settings.send), packet_format(settings.receive)
        self._framer = Framer(self._in.size)
        self._connection = 0
        self._first_bytes = b""

    def write(self, values: Sequence[float]) -> bool:
        return self.socket.connect() and self.socket.send(self._out.pack(*values))

    def read(self, wait_s: float) -> list[Reading]:
        if self._connection != self.socket.connections:
            self._connection = self.socket.connections
            self._framer.restart()
        reads, framer = self.socket.receive(wait_s), self._framer
        now = time.monotonic()
        if len(self._first_bytes) < _STREAM_KEPT:
            self._first_bytes += b"".join(reads)[:_STREAM_KEPT]
        packets = [packet for data in reads for packet in framer.feed(data)]
        self.counts["split_reads"] = framer.split_reads
        self.counts["merged_reads"] = framer.merged_reads
        return [Reading(now, self._in.unpack(packet), packet) for packet in packets]

    def points_seen(self) -> int | None:
        seen = points_per_packet(self._first_bytes)
        return None if seen == len(self.settings.receive) else seen


class RuntimeChannel(Channel):
    """RSCAD is slow, so we write only the sliders that changed, and ask one question at a time."""

    socket: Stream

    def __init__(self, settings: LinkSettings, counts: Counter[str]) -> None:
        super().__init__(settings, counts)
        self.socket = Stream(settings, counts, "Is a Runtime script waiting in ListenOnPort?")
        self._connection = self._number = 0
        self._lines = script.Pieces(b"\n")
        self._sliders: Sequence[float | None] = ()
        self._asked_at: dict[int, float] = {}
        self._message = ""

    def write(self, values: Sequence[float]) -> bool:
        if not self.socket.connect():
            return False
        settings, now, text = self.settings, time.monotonic(), ""
        is_new = self._connection != self.socket.connections
        if is_new:
            self._lines, self._asked_at = script.Pieces(b"\n"), {}
            text = script.declare(settings.receive)
        overdue = now - self._asked_at.get(self._number, now) > settings.timeout_s / 2
        known = [None] * len(values) if is_new or overdue else self._sliders
        for slider, value, old in zip(settings.send, values, known, strict=True):
            text += script.set_slider(slider, value) if value != old else ""
        asking = overdue or not self._asked_at
        if asking:
            text += script.read_meters(settings.receive, self._number + 1)
        if not (text and self.socket.send(text.encode())):
            return False
        self._connection, self._sliders = self.socket.connections, list(values)
        if asking:
            self._number += 1
            self._asked_at[self._number] = now
        return asking

    def read(self, wait_s: float) -> list[Reading]:
        readings = []
        for line in self._lines.feed(b"".join(self.socket.receive(wait_s))):
            number, values = script.parse_answer(line) or (0, [])
            asked_at = self._asked_at.get(number)
            self._asked_at = {n: at for n, at in self._asked_at.items() if not 0 < n <= number}
            if asked_at is not None and len(values) == len(self.settings.receive):
                readings.append(Reading(asked_at, values, b"", time.monotonic() - asked_at))
            else:
                self.counts["messages"] += 1
                self._message = line[:_LONGEST_QUOTE]
        return readings

    def trouble(self) -> str:
        said = f"RSCAD's last message was {self._message!r}." if self._message else ""
        return f"{self.socket.trouble} {said}".strip()


CHANNELS: dict[str, type[Channel]] = {
    "udp": UdpChannel,
    "tcp": TcpChannel,
    "runtime": RuntimeChannel,
}
