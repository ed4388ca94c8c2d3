"""Starts the servers that a benchmark compares, all on loopback."""

import getpass
import os
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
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
}}"""
PROXY_SITE = """upstream app {{
    server 127.0.0.1:{app};
    keepalive 256;
    keepalive_requests 4000000000;
}}
server {{
    listen 127.0.0.1:{port} ssl backlog=4096;
    ssl_protocols TLSv1.3;
    ssl_certificate site.pem;
    ssl_certificate_key site.key;
    location / {{
        proxy_pass http://app;
        proxy_http_version 1.1;
        proxy_set_header Connection "";
        proxy_set_header Host $http_host;
        proxy_set_header X-Forwarded-For $remote_addr;
        proxy_set_header X-Forwarded-Proto https;
        proxy_buffering off;
        proxy_buffer_size 64k;
        proxy_buffers 4 64k;
    }}
}}"""
DOORWARD = """
server = {{ listen = "127.0.0.1:{port}", public_url = "https://localhost:{port}", threads = 1 }}
tls = {{ cert = "site.pem", key = "site.key" }}
routes.app = {{ upstream = "http://127.0.0.1:{app}", policy = "staff" }}
policies.staff.rules = [{{ action = "approve", all = [{{ claim = "email", email_domain = "example.com" }}] }}]

[providers.corp]
type = "oidc"
issuer = "http://127.0.0.1:{provider}"
client_id = "doorward"
client_secret = "interop+secret"
scopes = ["openid", "email", "profile", "groups"]
"""


@dataclass(frozen=True)
class Server:
    pid: int
    url: str


@contextmanager
def proxies(folder: Path, doorward: Path) -> Iterator[dict[str, Server]]:
    """nginx with no login, and doorward, in front of one app that serves `BODIES`."""
    app, nginx, provider, port = _free_ports(4)
    subprocess.run([ROOT / "certs/generate", folder], check=True, capture_output=True)
    (folder / "www").mkdir()
    for name, size in BODIES.items():
        (folder / "www" / name).write_bytes(os.urandom(size))
    config = folder / "doorward.toml"
    config.write_text(DOORWARD.format(port=port, app=app, provider=provider))
    callback = f"https://localhost:{port}/.doorward/oidc/corp/callback"

    with ExitStack() as running:

        def start(command: Sequence[object], port: int, cpu: int) -> Server:
            return running.enter_context(_server(command, port, cpu, folder / f"{port}.log"))

        start(_nginx(folder, "app", APP_SITE.format(port=app)), app, LOAD_CPU)
        start(["node", ROOT / "tests/interop/provider.js", provider, callback], provider, LOAD_CPU)
        yield {
            "nginx": start(_nginx(folder, "proxy", PROXY_SITE.format(port=nginx, app=app)), nginx, SERVER_CPU),
            "doorward": start([doorward, "serve", "--config", config], port, SERVER_CPU),
        }


def _nginx(folder: Path, name: str, site: str) -> list[object]:
    config = folder / f"{name}.conf"
    config.write_text(NGINX.format(user=getpass.getuser(), name=name, site=site))
    return ["/usr/sbin/nginx", "-e", "stderr", "-p", folder, "-c", config]


def _free_ports(count: int) -> list[int]:
    with ExitStack() as held:
        return [held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


@contextmanager
def _server(command: Sequence[object], port: int, cpu: int, log: Path) -> Iterator[Server]:
    words = ["taskset", "-c", str(cpu), *map(str, command)]
    with log.open("wb") as output, subprocess.Popen(words, stdout=output, stderr=output) as process:
        try:
            deadline = time.monotonic() + 30
            while not _accepts(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise SystemExit(f"{command[0]} did not start:\n{log.read_text()}")
                time.sleep(0.02)
            yield Server(process.pid, f"https://localhost:{port}")
        finally:
            process.terminate()


def _accepts(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
