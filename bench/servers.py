"""Starts the app, nginx, haproxy and doorward, all on loopback."""

import getpass
import os
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from harness import commands
from harness.certificates import make_site_certificate
from harness.ports import free_port
from harness.processes import Process, running
from harness.server import Doorward

# The server under test gets one core; the load generator and the app share another.
SERVER_CPU = min(os.sched_getaffinity(0))
LOAD_CPU = max(os.sched_getaffinity(0))
BODIES = {"1k": 1 << 10, "1m": 1 << 20}

NGINX = """
daemon off;
user {user};
worker_processes 1;
pid {name}.pid;
error_log stderr warn;
events {{ worker_connections 4096; }}
http {{
    access_log off;
    client_body_temp_path temp;
    proxy_temp_path temp;
    fastcgi_temp_path temp;
    scgi_temp_path temp;
    uwsgi_temp_path temp;
    keepalive_requests 4000000000;
    keepalive_timeout 1h;
    {site}
}}
"""
APP_SITE = """server {{
    listen 127.0.0.1:{port} backlog=4096;
    root www;
    default_type application/octet-stream;
    open_file_cache max=16;
    sendfile on;
    tcp_nopush on;
    location = /request-length {{ return 200 $request_length; }}
    location = /groups {{ return 200 $http_x_forwarded_groups; }}
}}"""
PROXY_SITE = """upstream app {{
    server 127.0.0.1:{app};
    keepalive 256;
    keepalive_requests 4000000000;
}}
server {{
    listen 127.0.0.1:{port} ssl http2 backlog=4096;
    ssl_protocols TLSv1.3;
    ssl_certificate site.pem;
    ssl_certificate_key site.key;
    proxy_http_version 1.1;
    proxy_set_header Connection "";
    proxy_set_header Host $http_host;
    proxy_set_header X-Forwarded-For $remote_addr;
    proxy_set_header X-Forwarded-Proto https;
    proxy_buffer_size 64k;
    proxy_buffers 4 64k;
    # Each body gets the setting that costs nginx less. Over HTTP/2, buffering saves it a quarter.
    location / {{ proxy_pass http://app; }}
    location = /1m {{ proxy_pass http://app; proxy_buffering off; }}
}}"""
HAPROXY = """
global
    nbthread 1
    maxconn 400
    tune.bufsize 65536
defaults
    mode http
    timeout connect 5s
    timeout client 60s
    timeout server 60s
listen site
    bind 127.0.0.1:{port} ssl crt {folder}/site.both ssl-min-ver TLSv1.3 alpn h2,http/1.1
    option forwardfor
    http-request set-header X-Forwarded-Proto https
    http-reuse always
    server app 127.0.0.1:{app}
"""
STAFF = '{ claim = "email", email_domain = "example.com" }'
STAFF_RULE = f'{{ action = "approve", all = [{STAFF}] }}'
DOORWARD = """
server.listen = "127.0.0.1:{port}"
server.public_url = "https://localhost:{port}"
server.data_dir = "{data}"
server.threads = 1
tls = {{ cert = "site.pem", key = "site.key" }}
routes.app.upstream = "http://127.0.0.1:{app}"
routes.app.policy = "staff"
policies.staff.rules = [{rules}]
"""


@dataclass(frozen=True)
class Server:
    pid: int
    port: int
    config: Path

    @property
    def url(self) -> str:
        return origin(self.port)


def origin(port: int) -> str:
    return f"https://localhost:{port}"


@contextmanager
def workspace() -> Iterator[Path]:
    """Yields a temporary folder with the site's certificate and the app's `BODIES`."""
    if SERVER_CPU == LOAD_CPU:
        raise SystemExit("this needs two cores: one for the server, and one for the load")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        make_site_certificate(folder)
        (folder / "www").mkdir()
        for body, size in BODIES.items():
            (folder / "www" / body).write_bytes(os.urandom(size))
        yield folder


@contextmanager
def app(folder: Path, cpus: Collection[int] = (LOAD_CPU,)) -> Iterator[int]:
    """Yields its port."""
    port = free_port()
    with _nginx(folder, port, APP_SITE.format(port=port), cpus):
        yield port


def nginx(folder: Path, port: int, app: int) -> AbstractContextManager[Server]:
    """Runs a proxy with no login."""
    return _nginx(folder, port, PROXY_SITE.format(port=port, app=app), [SERVER_CPU])


@contextmanager
def haproxy(folder: Path, port: int, app: int) -> Iterator[Server]:
    """Runs a proxy with no login."""
    (folder / "site.both").write_text((folder / "site.pem").read_text() + (folder / "site.key").read_text())
    config = folder / f"{port}.cfg"
    config.write_text(HAPROXY.format(folder=folder, port=port, app=app))
    with pinned_server(["/usr/sbin/haproxy", "-db", "-f", config], folder, port, [SERVER_CPU]) as pid:
        yield Server(pid, port, config)


@contextmanager
def doorward(
    binary: Path,
    folder: Path,
    port: int,
    app: int,
    providers: str,
    cpus: Collection[int] = (SERVER_CPU,),
    rules: str = STAFF_RULE,
) -> Iterator[Server]:
    """Runs doorward with an empty store. `providers` is their part of the configuration."""
    server = Doorward(folder, port, binary=binary, name=str(port))
    server.wrapper = pinned([], cpus)
    data = tempfile.mkdtemp(dir=folder)
    server.config.write_text(DOORWARD.format(port=port, app=app, data=data, rules=rules) + providers)
    with server.running() as process:
        yield Server(process.pid, port, server.config)


def service_token(binary: Path, server: Server, name: str, *flags: str) -> dict[str, str]:
    """Makes a token on a doorward, and returns the header that carries it."""
    made = commands.doorward("tokens", "create", name, *flags, "--config", server.config, binary=binary)
    return {"Authorization": f"Bearer {made.expect_success()['token']}"}


@contextmanager
def _nginx(folder: Path, port: int, site: str, cpus: Collection[int]) -> Iterator[Server]:
    config = folder / f"{port}.conf"
    config.write_text(NGINX.format(user=getpass.getuser(), name=port, site=site))
    with pinned_server(["/usr/sbin/nginx", "-e", "stderr", "-p", folder, "-c", config], folder, port, cpus) as pid:
        yield Server(pid, port, config)


def pinned(command: Sequence[object], cpus: Collection[int]) -> list[str]:
    return ["taskset", "-c", ",".join(map(str, cpus)), *map(str, command)]


@contextmanager
def pinned_server(command: Sequence[object], folder: Path, port: int, cpus: Collection[int]) -> Iterator[int]:
    """Yields the process id once `port` is open."""
    with running(Process(pinned(command, cpus), folder / f"{port}.log"), port) as process:
        yield process.pid
