"""doorward and a provider, among servers that a suite chooses itself."""

import ssl

from ports import free_ports
from test_forward_auth import Front, Provider, serving

NGINX = """
daemon off;
master_process off;
pid {folder}/nginx.pid;
error_log stderr;
events {{}}
http {{
    access_log off;
    {temporary}
    {servers}
}}
"""


class Rig(Front):
    """A `Front` with no example file. `Browser` reaches it at `port`, and starts at `wiki`."""

    def __init__(self, folder, stack):
        self.folder, self.stack, self.config = folder, stack, folder / "doorward.toml"
        self.provider = stack.enter_context(serving(Provider))
        self.issuer = f"http://127.0.0.1:{self.provider.server_port}"
        self.port, self.inner_port = free_ports(2)
        self.wiki, self.auth = (f"https://{host}.localhost:{self.port}" for host in ("wiki", "auth"))
        self.certify("ca")
        self.certify("site", "ca", "DNS:auth.localhost,DNS:wiki.localhost,DNS:app.localhost,DNS:docs.localhost")
        self.tls = ssl.create_default_context(cafile=folder / "ca.pem")

    def start_nginx(self, port, servers):
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        temporary = " ".join(f"{kind}_temp_path {self.folder}/{kind};" for kind in kinds)
        file = self.folder / "nginx.conf"
        file.write_text(NGINX.format(folder=self.folder, temporary=temporary, servers=servers))
        self.start(port, "nginx", "-c", file)
