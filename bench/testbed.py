"""Starts the servers of one case, signs in where there is a login, and stops them all together."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import apache
import servers
from figures import alternate
from harness.ports import free_port
from load import CONNECTIONS, Target
from providers import PLAIN, doorward_acs, doorward_callback, doorward_oidc, doorward_saml, oidc_provider, simplesamlphp
from servers import STAFF_RULE, Server, workspace
from visitor import USER, Visitor

# With no more threads than connections, Apache closes those that are idle.
APACHE_THREADS = CONNECTIONS + 16
APACHE_SESSIONS = 4


@dataclass(frozen=True)
class Plan:
    binary: Path
    rounds: int
    seconds: float
    percent: int

    def scaled(self, count: int) -> int:
        return count * self.percent // 100

    def alternate(self, measures: Mapping[str, Callable[[], float]]) -> dict[str, list[float]]:
        return alternate(measures, self.rounds)


class Testbed:
    def __init__(self, plan: Plan, stack: ExitStack) -> None:
        self.plan, self.keep = plan, stack.enter_context
        self.folder = self.keep(workspace())
        self._app = self.keep(servers.app(self.folder))

    def nginx(self) -> Target:
        return Target(self.keep(servers.nginx(self.folder, free_port(), self._app)))

    def haproxy(self) -> Target:
        return Target(self.keep(servers.haproxy(self.folder, free_port(), self._app)))

    def doorward(self, settings: str = "", user: str = USER) -> Target:
        port = free_port()
        issuer = self.keep(oidc_provider(self.folder, doorward_callback(port)))
        return self._doorward(port, settings + doorward_oidc(issuer), user, STAFF_RULE)

    def doorward_by_saml(self, settings: str = "", user: str = USER, rules: str = STAFF_RULE) -> Target:
        port = free_port()
        with simplesamlphp(self.folder, [doorward_acs(port)]):
            return self._doorward(port, settings + doorward_saml(PLAIN), user, rules)

    def openidc(self) -> Target:
        port = free_port()
        issuer = self.keep(oidc_provider(self.folder, apache.callback(port)))
        return self._apache(port, apache.openidc(port, issuer, APACHE_SESSIONS))

    def mellon(self) -> Target:
        port = free_port()
        with simplesamlphp(self.folder, [apache.acs(port)]):
            return self._apache(port, apache.mellon(PLAIN, APACHE_SESSIONS))

    def _doorward(self, port: int, settings: str, user: str, rules: str) -> Target:
        server = self.keep(servers.doorward(self.plan.binary, self.folder, port, self._app, settings, rules=rules))
        return self._signed_in(server, user)

    def _apache(self, port: int, module: str) -> Target:
        return self._signed_in(self.keep(apache.apache(self.folder, port, self._app, module, APACHE_THREADS)), USER)

    def _signed_in(self, server: Server, user: str) -> Target:
        return Target(server, Visitor(self.folder, user).sign_in(f"{server.url}/1k").headers)
