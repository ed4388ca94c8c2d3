"""Runs aiosmtpd on loopback."""

import asyncio
import email
import email.policy
import socket
import ssl
import threading

from aiosmtpd.smtp import SMTP, AuthResult
from harness.waiting import until

USERNAME, PASSWORD = "doorward", "pässword of the tests"


class MailServer:
    """Holds its port from the start, and refuses connections until `start`."""

    def __init__(self, certificates):
        self.certificates = certificates
        self.socket = socket.socket()
        self.socket.bind(("127.0.0.1", 0))
        self.port = self.socket.getsockname()[1]
        self.loop = asyncio.new_event_loop()
        self.thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self.thread.start()
        # Each is the recipients, the bytes, and whether TLS carried them.
        self.envelopes = []
        self.logins = []
        # This maps an address to the replies to its next RCPT commands.
        self.refusals = {}
        self.stalls = False

    def start(self, security="none", certificate="mail", password=None):
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(*(self.certificates / f"{certificate}.{kind}" for kind in ("pem", "key")))
        self.password = password

        def session():
            # It offers AUTH in the clear too, so that a client which would use that shows.
            return SMTP(
                self,
                hostname="mail.example",
                tls_context=tls if security == "starttls" else None,
                authenticator=self.authenticate,
                auth_require_tls=False,
                loop=self.loop,
            )

        listening = self.loop.create_server(session, sock=self.socket, ssl=tls if security == "tls" else None)
        self.server = asyncio.run_coroutine_threadsafe(listening, self.loop).result()

    def close(self):
        async def end_sessions():
            sessions = asyncio.all_tasks() - {asyncio.current_task()}
            for task in sessions:
                task.cancel()
            await asyncio.gather(*sessions, return_exceptions=True)

        asyncio.run_coroutine_threadsafe(end_sessions(), self.loop).result()
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join()
        self.loop.close()
        self.socket.close()

    def authenticate(self, server, session, envelope, mechanism, given):
        self.logins.append((given.login.decode(), given.password.decode(), is_encrypted(server)))
        return AuthResult(success=given.password.decode() == self.password, handled=False)

    async def handle_RCPT(self, server, session, envelope, address, options):
        if self.password and not session.authenticated:
            return "530 5.7.0 Authentication required"
        if self.refusals.get(address):
            return self.refusals[address].pop(0)
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        stalls = self.stalls
        self.envelopes.append((envelope.rcpt_tos, envelope.original_content, is_encrypted(server)))
        if stalls:
            await asyncio.Event().wait()
        return "250 OK"

    def recipients(self):
        return sorted(address for addresses, _, _ in self.envelopes for address in addresses)

    def mails_to(self, address, count=1):
        def found():
            contents = [content for addresses, content, _ in self.envelopes if address in addresses]
            return len(contents) >= count and contents

        contents = until(found, f"{count} mails to {address}")
        return [email.message_from_bytes(content, policy=email.policy.default) for content in contents]


def is_encrypted(server):
    return server.transport.get_extra_info("ssl_object") is not None
