"""Runs doorward behind a real front proxy: nginx, Caddy, Traefik or Envoy."""

import re
import shutil
import ssl
from contextlib import closing

import pytest
from harness.binary import DOORWARD, ROOT
from harness.browser import Browser
from harness.certificates import make_authority, make_certificate, trust
from harness.client import Endpoint
from harness.commands import execute
from harness.mocks import App, MockServer
from harness.oidc import MockProvider
from harness.ports import free_port
from harness.processes import start_server
from harness.server import Doorward
from harness.waiting import until

# Neither Debian nor conda-forge has Envoy.
NEEDS_ENVOY = pytest.mark.skipif(not shutil.which("envoy"), reason="envoy is not on PATH")
NEEDS_TRAEFIK = pytest.mark.skipif(not shutil.which("traefik"), reason="traefik is not on PATH")
PROXIES = ["nginx", "caddy", pytest.param("traefik", marks=NEEDS_TRAEFIK), pytest.param("envoy", marks=NEEDS_ENVOY)]

CADDY_OFFLINE = """{{
	admin off
	auto_https off
	ocsp_stapling off
	skip_install_trust
	default_bind 127.0.0.1
	https_port {port}
	servers {{
		protocols h1 h2
	}}
}}
"""
TRAEFIK_OFFLINE = "global: { checkNewVersion: false, sendAnonymousUsage: false }\n"
NGINX = """
daemon off;
master_process off;
pid {folder}/nginx.pid;
error_log stderr;
events {{}}
http {{
    access_log off;
    {temp_paths}
    {servers}
}}
"""

IDENTITY = [f"X-Forwarded-{name}" for name in ("User", "Email", "Preferred-Username", "Groups")] + [
    f"X-Doorward-{name}" for name in ("Name", "Provider", "Role", "Tenants", "Avatar", "Assertion", "Omitted")
]
# A client would send these headers to have its request judged as the public route's.
POSING = {"X-Forwarded-Host": "wiki.localhost", "X-Forwarded-Uri": "/status", "X-Forwarded-Method": "GET"}
HOSTS = ("auth", "wiki", "app", "docs", "*.apps")


def recipe(proxy, config, *flags):
    return execute(DOORWARD, "recipe", proxy, "--config", config, *flags).stdout


def nginx_temp_paths(folder):
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    return "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)


def command_line(proxy, recipe, folder, port):
    """Turns the output of `doorward recipe` into a command line. Only paths, addresses and side effects change.

    It writes the recipe into `folder`, which holds site.pem, site.key and the only trusted authority, ca.pem.
    """
    text = recipe.replace("/etc/ssl/certs/ca-certificates.crt", f"{folder}/ca.pem")
    text = re.sub(r"(?<= )/(run|etc/ssl|etc/traefik|var/log/nginx)/", f"{folder}/", text)
    match proxy:
        case "nginx":
            text = text.replace("\nhttp {", "\nhttp {" + nginx_temp_paths(folder))
            text = re.sub(r"listen (?=\d)", "listen 127.0.0.1:", text)
            file, words = "nginx.conf", ["-g", "daemon off; master_process off;", "-c"]
        case "caddy":
            text = CADDY_OFFLINE.format(port=port) + text
            file, words = "Caddyfile", ["run", "--adapter", "caddyfile", "--config"]
        case "traefik":
            text = TRAEFIK_OFFLINE + text.replace('address: ":', 'address: "127.0.0.1:')
            file, words = "traefik.yml", ["--configFile"]
        case "envoy":
            text = text.replace("0.0.0.0", "127.0.0.1")
            file, words = "envoy.yaml", ["--disable-hot-restart", "--concurrency", "1", "--config-path"]
    (folder / file).write_text(text)
    return [proxy, *words, folder / file]


class Environment(Endpoint):
    """Holds a doorward, the mock provider and a private authority. A subclass chooses what listens on `port`."""

    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self.certify("ca")
        self.certify("site", "ca", ",".join(f"DNS:{host}.localhost" for host in HOSTS) + ",DNS:localhost")
        super().__init__(free_port(), trust(folder, "ca"))
        self.wiki, self.auth = self.origin("wiki"), self.origin("auth")
        self.provider = stack.enter_context(MockProvider())
        self.doorward = stack.enter_context(closing(Doorward(folder, free_port())))
        self.config, self.command = self.doorward.config, self.doorward.command

    def certify(self, name, issuer=None, names=""):
        """Writes NAME.pem and NAME.key. With no issuer, they are an authority's."""
        if issuer:
            make_certificate(self.folder, name, names=names, issuer=self.folder / f"{issuer}.pem")
        else:
            make_authority(self.folder, name)

    def start_doorward(self):
        self.doorward.launch().wait_for_port(self.doorward.port)

    def start(self, port, *command):
        """Starts another server, which keeps its state in the folder."""
        homes = dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"), str(self.folder))
        start_server(self.stack, command, self.folder / f"{port}.log", port, homes)

    def start_nginx(self, port, servers):
        file = self.folder / "nginx.conf"
        file.write_text(NGINX.format(folder=self.folder, temp_paths=nginx_temp_paths(self.folder), servers=servers))
        self.start(port, "nginx", "-c", file)


class Front(Environment):
    """Runs a front proxy on the recipe for config/forward-auth/doorward.toml, with doorward and an app behind it."""

    def __init__(self, proxy, folder, stack):
        """Writes the example's doorward.toml, which the caller may change before `launch`."""
        super().__init__(folder, stack)
        self.proxy = proxy
        self.app = stack.enter_context(MockServer(App))
        self.config.write_text((ROOT / "config/forward-auth/doorward.toml").read_text())
        self.reconfigure(
            {
                "127.0.0.1:8080": f"127.0.0.1:{self.doorward.port}",
                "https://id.example.com": self.provider.issuer,
                '{ env = "CORP_SECRET" }': '"for-the-mock-provider"',
                "https://auth.example.com": self.auth,
                "wiki.example.com": "wiki.localhost",
                "/var/lib/": f"{folder}/",
            }
        )

    def reconfigure(self, replacements=None, more=""):
        text = self.config.read_text()
        for old, new in (replacements or {}).items():
            assert old in text, old
            text = text.replace(old, new)
        self.config.write_text(text + more)

    def recipe(self, apps=None):
        """`apps` has URLs by host, besides the wiki's."""
        apps = {"wiki.localhost": self.app.url} | (apps or {})
        return recipe(self.proxy, self.config, *(f"--app={host}={url}" for host, url in apps.items()))

    def launch(self, recipe):
        self.start_doorward()
        self.start_proxy(recipe)
        return self

    def start_proxy(self, recipe):
        # Caddy and Traefik take the system's authorities from SSL_CERT_FILE.
        trusting = ["env", f"SSL_CERT_FILE={self.folder}/ca.pem"]
        self.start(self.port, *trusting, *command_line(self.proxy, recipe, self.folder, self.port))

        # Traefik listens before it has read its routes and its certificate.
        def answers():
            try:
                return Browser(self).fetch("/status").status != 404
            except ssl.SSLError:
                return False

        until(answers, f"{self.proxy} to load its configuration")
        self.app.seen.clear()


def absent(front):
    """Returns what `get_all` gives for a header that doorward left empty. Traefik cannot drop one."""
    return [""] if front.proxy == "traefik" else None
