"""The ways in which a Modbus request fails, and what a device's exception codes mean."""

GATEWAY_EXCEPTIONS = (10, 11)  # it has no path to the unit, or the unit did not answer it

_ILLEGAL_ADDRESS = 2
_MEANINGS = {
    1: "it has no such function. Check the profile",
    _ILLEGAL_ADDRESS: "it has no such register, or it is read-only. Check the profile and the unit id",
    3: "it does not take that value",
    4: "it could not carry the request out",
}


class ModbusError(Exception):
    """The message says what happened and what to check."""


class UnreachableError(ModbusError):
    """The port or the address cannot be opened, so no device on it can be reached."""


class NoPathError(ModbusError):
    """A gateway answered for a device that it does not have."""


class RefusedError(ModbusError):
    """The device itself answered, with an exception code."""

    def __init__(self, unit: int, code: int) -> None:
        why = _MEANINGS.get(code, "it gave no known reason")
        super().__init__(f"Unit {unit} refused a request (exception {code}): {why}.")
        self.no_such_register = code == _ILLEGAL_ADDRESS
