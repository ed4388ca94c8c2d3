"""Turns the output of `doorward recipe` into a command line. Only paths, listening addresses and side effects change."""

import re
import shutil

import pytest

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


def command_line(proxy, recipe, folder, port):
    """Writes the recipe into `folder`, which holds site.pem, site.key and the only trusted authority, ca.pem."""
    text = recipe.replace("/etc/ssl/certs/ca-certificates.crt", f"{folder}/ca.pem")
    text = re.sub(r"(?<= )/(run|etc/ssl|etc/traefik|var/log/nginx)/", f"{folder}/", text)
    match proxy:
        case "nginx":
            kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
            text = text.replace(
                "\nhttp {", "\nhttp {" + "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
            )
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
