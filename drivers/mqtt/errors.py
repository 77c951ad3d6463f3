"""Telling why a connection to a broker failed, and what the owner should check."""

from collections.abc import Sequence


def explain(errors: Sequence[BaseException], broker: str) -> str:
    """Word the error of the attempt that got furthest."""
    if any(_is_login_error(error) for error in errors):
        return f"The broker at {broker} refused the login. Check username and the password."
    for error in errors:
        if is_tls_error(error):
            return (
                f"TLS with the broker at {broker} failed ({error}). Check ca_file and the host name. "
                "If the broker signed its own certificate, give a copy of that certificate as ca_file."
            )
    return f"The broker at {broker} cannot be reached. Check that it is running, and its address."


def is_tls_error(error: BaseException) -> bool:
    """aiomqtt keeps only the text of a socket's errors, so an OSError comes from reading `ca_file`."""
    return "certificate" in str(error).lower() or isinstance(error, OSError)


def _is_login_error(error: BaseException) -> bool:
    if is_tls_error(error):
        return False
    text = str(error).lower()
    return "authori" in text or "password" in text
