"""Opening a VISA resource: what sockets and serial lines each need beyond an address."""

import contextlib
import socket
from dataclasses import dataclass
from typing import cast

import pyvisa
from pyvisa import rname
from pyvisa.constants import ControlFlow
from pyvisa.resources import MessageBasedResource, SerialInstrument

# By a Keithley's raw socket: the port that ends every session held on it.
RELEASE_PORTS = {5025: 5030}


@dataclass(frozen=True)
class Port:
    resource: str
    visa_library: str
    timeout: float
    termination: str
    baud_rate: int | None = None  # None leaves it to the VISA library, whose default is 9600
    flow_control: str | None = None

    def open(self) -> MessageBasedResource:
        milliseconds = round(self.timeout * 1000)
        with contextlib.ExitStack() as on_failure:
            session = resource_manager(self.visa_library).open_resource(
                self.resource,
                open_timeout=milliseconds,
                timeout=milliseconds,
                read_termination=self.termination,
                write_termination=self.termination,
            )
            on_failure.callback(session.close)
            session = cast(MessageBasedResource, session)
            if isinstance(session, SerialInstrument):
                self._set_up_serial(session)
            if self.resource.upper().endswith("::SOCKET"):
                _disable_nagle(session)  # and no clear(): on a closed socket it never returns
            else:
                with contextlib.suppress(pyvisa.Error, NotImplementedError):
                    session.clear()
            on_failure.pop_all()
        return session

    def _set_up_serial(self, session: SerialInstrument) -> None:
        if self.baud_rate:
            session.baud_rate = self.baud_rate
        if self.flow_control:
            session.flow_control = ControlFlow[self.flow_control]

    def release_dead_socket(self) -> None:
        """A Keithley serves one socket, and goes on holding it when the cable was pulled."""
        with contextlib.suppress(OSError, ValueError):
            name = rname.parse_resource_name(self.resource)
            if isinstance(name, rname.TCPIPSocket) and (release := RELEASE_PORTS.get(int(name.port))):
                socket.create_connection((name.host_address, release), self.timeout).close()


def resource_manager(library: str) -> pyvisa.ResourceManager:
    if library == "@py":
        # As it loads, pyvisa-py searches the system for a libusb, which starts a dozen processes.
        import libusb_package

        libusb_package.get_libusb1_backend()
    return pyvisa.ResourceManager(library)


def _disable_nagle(session: MessageBasedResource) -> None:
    """pyvisa-py leaves Nagle on and rejects the VISA attribute for it. Vendor libraries turn it off."""
    backend = getattr(session.visalib, "sessions", {}).get(session.session)
    interface = getattr(backend, "interface", None)
    if isinstance(interface, socket.socket):
        interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
