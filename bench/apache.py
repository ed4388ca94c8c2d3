"""Starts Apache with mod_auth_mellon or mod_auth_openidc, doing the job that doorward does."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from providers import CLIENT_ID, CLIENT_SECRET, SCOPES
from servers import SERVER_CPU, Server, origin, pinned_server

MODULES = "mpm_event authn_core authz_core authz_user headers proxy proxy_http ssl"
COMMON = """
ServerName {origin}
Listen 127.0.0.1:{port} https
DefaultRuntimeDir .
PidFile {port}.pid
ErrorLog {port}.log
User www-data
Group www-data
DocumentRoot www
<Directory />
    AllowOverride None
</Directory>

# Apache gets one worker process.
ServerLimit 1
StartServers 1
ThreadLimit {threads}
ThreadsPerChild {threads}
MaxRequestWorkers {threads}
MinSpareThreads 1
MaxKeepAliveRequests 0
KeepAliveTimeout 60

SSLEngine on
SSLProtocol TLSv1.3
SSLCertificateFile site.pem
SSLCertificateKeyFile site.key

ProxyPreserveHost On
ProxyPass /auth/ !
ProxyPass / http://127.0.0.1:{app}/
"""


def callback(port: int) -> str:
    return f"{origin(port)}/auth/callback"


def acs(port: int) -> str:
    return f"{origin(port)}/auth/postResponse"


def mellon(entity_id: str, sessions: int) -> str:
    """The module searches its cache from one end, so spare room would count against it."""
    return rf"""
{_load("auth_mellon")}
MellonCacheSize {sessions}
MellonLockFile mellon.lock
RequestHeader set X-User %{{MELLON_NAME_ID}}e
RequestHeader set X-Email %{{MELLON_mail}}e
RequestHeader set X-Name %{{MELLON_displayName}}e
RequestHeader set X-Groups %{{MELLON_memberOf}}e
<Location />
    AuthType Mellon
    Require valid-user
    MellonEnable auth
    MellonEndpointPath /auth
    MellonSPentityId {entity_id}
    MellonSPCertFile sp.pem
    MellonSPPrivateKeyFile sp.key
    MellonIdPMetadataFile idp.xml
    MellonSignatureMethod rsa-sha256
    MellonSecureCookie On
    MellonMergeEnvVars On ","
    MellonCond mail "@example\.com$" [REG]
</Location>
"""


def openidc(port: int, issuer: str, sessions: int) -> str:
    """Its cache is searched likewise. A sign-in leaves a session and a nonce; the provider needs a few entries."""
    return rf"""
{_load("auth_openidc")}
OIDCCacheType shm
OIDCCacheShmMax {max(128, 2 * sessions + 16)}
OIDCProviderMetadataURL {issuer}/.well-known/openid-configuration
OIDCClientID {CLIENT_ID}
OIDCClientSecret {CLIENT_SECRET}
OIDCRedirectURI {callback(port)}
OIDCCryptoPassphrase {secrets.token_hex(16)}
OIDCScope "{" ".join(SCOPES)}"
OIDCPKCEMethod S256
OIDCPassClaimsAs environment
RequestHeader set X-User %{{OIDC_CLAIM_sub}}e
RequestHeader set X-Email %{{OIDC_CLAIM_email}}e
RequestHeader set X-Name %{{OIDC_CLAIM_name}}e
RequestHeader set X-Groups %{{OIDC_CLAIM_groups}}e
<Location />
    AuthType openid-connect
    Require claim "email~@example\.com$"
</Location>
"""


@contextmanager
def apache(folder: Path, port: int, app: int, module: str, threads: int = 4) -> Iterator[Server]:
    """`module` is its part of the configuration. By default, threads are so few that warming up reaches them all."""
    config = folder / f"{port}.conf"
    common = COMMON.format(origin=origin(port), port=port, app=app, threads=threads)
    config.write_text("\n".join([*map(_load, MODULES.split()), common, module]))
    # Started by root, the worker runs as www-data, and reads the provider's metadata itself.
    for path, mode in ((folder, 0o711), (folder / "www", 0o755), *((xml, 0o644) for xml in folder.glob("idp.xml"))):
        path.chmod(mode)
    # Otherwise mod_auth_mellon parses the system's certificates three times a sign-in, which dwarfs all else.
    no_roots = "SSL_CERT_FILE=/dev/null"
    command = ["env", "-C", folder, no_roots, "/usr/sbin/apache2", "-DFOREGROUND", "-d", folder, "-f", config]
    with pinned_server(command, folder, port, [SERVER_CPU]) as pid:
        yield Server(pid, port, config)


def _load(name: str) -> str:
    return f"LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so"
