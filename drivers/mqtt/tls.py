"""Checking a broker's certificate: by its authority and name, or as the very one that `ca_file` holds."""

import re
import socket
import ssl
from pathlib import Path
from typing import Any

_PEM = re.compile(r"-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.DOTALL)


class _PinnedSocket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        """Refuse any other certificate here, before the password is sent."""
        super().do_handshake(block)
        assert isinstance(self.context, _Context)
        if self.getpeercert(binary_form=True) not in self.context.pinned:
            self.close()
            raise ssl.SSLCertVerificationError("the certificate is not the one in ca_file")


class _Context(ssl.SSLContext):
    host_name = ""
    pinned: tuple[bytes, ...] = ()

    def wrap_socket(self, sock: socket.socket, *args: Any, **options: Any) -> ssl.SSLSocket:
        """The client is given an address to connect to, but the certificate is for the name."""
        options["server_hostname"] = self.host_name
        return super().wrap_socket(sock, *args, **options)


def tls_context(host_name: str, ca_file: str | None, *, pinned: bool) -> ssl.SSLContext:
    """A pinned certificate may have any name, as a GX's own does. Its dates are still checked."""
    context = _Context(ssl.PROTOCOL_TLS_CLIENT)
    context.host_name = host_name
    if ca_file is None:
        context.load_default_certs()
        return context
    context.load_verify_locations(ca_file)
    if pinned:
        text = Path(ca_file).read_text(encoding="ascii", errors="replace")
        context.pinned = tuple(ssl.PEM_cert_to_DER_cert(each) for each in _PEM.findall(text))
        context.sslsocket_class = _PinnedSocket
        context.check_hostname = False
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context
