"""Dropping the copy of each request that some RS485 adapters hand back ahead of the reply."""

_REPLY_REPEATS_REQUEST = (5, 6)
_TURNAROUND_NOISE = b"\x00\xff"  # what a line with no bias reads as when its driver switches on


class EchoFilter:
    """One line's filter. Only the requests whose reply differs from them can show whether there is an echo."""

    def __init__(self) -> None:
        self.echoes: bool | None = None
        self._expected = b""
        self._held = b""

    def can_judge(self, function: int) -> bool:
        """Tell whether the reply to this function could be told from an echo."""
        return self.echoes is not None or function not in _REPLY_REPEATS_REQUEST

    def sent(self, request: bytes) -> None:
        copy_is_reply = request[1] in _REPLY_REPEATS_REQUEST and not self.echoes
        self._expected = b"" if copy_is_reply else request
        self._held = b""

    def received(self, data: bytes) -> bytes:
        """Return the bytes that are not echo. Those that may yet turn out to be are held back."""
        if not self._expected:
            return data
        self._held += data
        unit = self._expected[:1]
        frame = self._held.lstrip(_TURNAROUND_NOISE.replace(unit, b""))
        if frame.startswith(self._expected):
            reply = frame.removeprefix(self._expected)
            self.echoes = True
            self._expected = b""
            self._held = b""
            return reply
        return b"" if self._expected.startswith(frame) else self.release()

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
