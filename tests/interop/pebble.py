"""Runs Debian's pebble, an ACME authority, on loopback. It asks no DNS server but its own pebble-challtestsrv."""

import json
import ssl

from harness.certificates import make_site_certificate
from harness.client import fetch
from harness.ports import free_ports
from harness.processes import start_server

# These settings remove pauses and chance: every order has a challenge, and no good nonce is refused.
ENVIRONMENT = {"PEBBLE_VA_NOSLEEP": "1", "PEBBLE_AUTHZREUSE": "0", "PEBBLE_WFE_NONCEREJECT": "0"}


class Pebble:
    def __init__(self, folder, stack, node, **settings):
        """Its challenges go to `node`."""
        self.ca, log = folder / "site.pem", folder / "log"
        folder.mkdir()
        management_tls = make_site_certificate(folder)
        port, management, dns, self.dns_management = free_ports(4)
        self.directory = f"https://127.0.0.1:{port}/dir"
        unused = [f"-{name}=" for name in ("http01", "https01", "tlsalpn01", "defaultIPv4", "defaultIPv6")]
        addresses = [f"-dns01=127.0.0.1:{dns}", f"-management=127.0.0.1:{self.dns_management}"]
        start_server(stack, ["pebble-challtestsrv", *addresses, *unused], log, self.dns_management)

        usual = {
            "listenAddress": f"127.0.0.1:{port}",
            "managementListenAddress": f"127.0.0.1:{management}",
            "certificate": str(self.ca),
            "privateKey": str(folder / "site.key"),
            "tlsPort": node.port,
            "httpPort": node.http_port,
        }
        file = folder / "pebble.json"
        file.write_text(json.dumps({"pebble": usual | settings}))
        command = ["pebble", "-strict", "-config", file, "-dnsserver", f"127.0.0.1:{dns}"]
        self.process = start_server(stack, command, log, management, ENVIRONMENT)
        self.process.wait_for_port(port)
        # This context trusts the root that pebble issues under, and no other.
        root = fetch(management, "GET", "/roots/0", tls=management_tls).body.decode()
        self.tls = ssl.create_default_context(cadata=root)

    def resolve(self, *hosts):
        """No other name has an address."""
        for host in hosts:
            record = json.dumps({"host": host, "addresses": ["127.0.0.1"]})
            assert fetch(self.dns_management, "POST", "/add-a", body=record).status == 200

    def log(self):
        return self.process.log()

    def orders(self):
        return self.log().count("Added order")

    def accounts(self):
        return self.log().count("accounts in memory")
