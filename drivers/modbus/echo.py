"""Dropping the copy of each request that some RS485 adapters hand back ahead of the reply."""

from drivers.modbus import functions

_REPLY_REPEATS_REQUEST = (functions.WRITE_COIL, functions.WRITE_REGISTER)
_TURNAROUND_NOISE = b"\x00\xff"  # what a line with no bias reads as when its driver switches on


class EchoFilter:
    """One line's filter. Only the requests whose reply differs from them can show whether there is an echo."""

    def __init__(self) -> None:
        self.echoes: bool | None = None  # None until a reply has shown it
        self._expected = b""
        self._held = b""

    def can_judge(self, function: int) -> bool:
        """Tell whether the reply to this function could be told from an echo."""
        return self.echoes is not None or function not in _REPLY_REPEATS_REQUEST

    def sent(self, request: bytes) -> None:
        function = request[1]
        copy_is_reply = function in _REPLY_REPEATS_REQUEST and not self.echoes
        self._expected = b"" if copy_is_reply else request
        self._held = b""

    def received(self, data: bytes) -> bytes:
        """Return the bytes that are not echo. Those that may yet turn out to be are held back."""
        if not self._expected:
            return data
        self._held += data
        unit = self._expected[:1]
        noise = _TURNAROUND_NOISE.replace(unit, b"")  # a frame for unit 0 or 255 starts with such a byte
        frame = self._held.lstrip(noise)
        if frame.startswith(self._expected):
            reply = frame.removeprefix(self._expected)
            self.echoes = True
            self._expected = b""
            self._held = b""
            return reply
        if self._expected.startswith(frame):
            return b""
        return self.release()

    def release(self) -> bytes:
        """Stop waiting for an echo. By chance, a whole reply can be the same as the start of its request."""
        held = self._held
        self._held = b""
        if held:
            self._expected = b""
        return held

    def answered(self) -> None:
        """A reply with no echo before it shows that there is none, unless one has been seen: noise can spoil it."""
        if self.echoes is None:
            self.echoes = False
