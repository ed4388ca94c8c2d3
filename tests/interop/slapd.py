"""Runs Debian's slapd on loopback, run from a folder, and ldap-utils to write and read it."""

import base64

from harness.commands import execute
from harness.ports import free_ports
from harness.processes import Process

SUFFIX = "dc=example,dc=com"
PEOPLE, GROUPS = f"ou=people,{SUFFIX}", f"ou=groups,{SUFFIX}"
HIDDEN = f"ou=hidden,{SUFFIX}"
"""Only the root DN sees what a test puts there."""
PASSWORD = "password of the tests"
# No size limit binds the root DN, so doorward gets ordinary accounts.
ROOT_DN, WRITER, READER, CAPPED = (f"cn={name},{SUFFIX}" for name in ("root", "doorward", "reader", "capped"))
SIZE_LIMIT = 5
"""This limits a plain search, and one page."""
CAP = 10
"""This limits all the pages of a search by `CAPPED`."""

CONFIG = f"""
include /etc/ldap/schema/core.schema
include /etc/ldap/schema/cosine.schema
include /etc/ldap/schema/inetorgperson.schema
include /etc/ldap/schema/nis.schema
modulepath /usr/lib/ldap
moduleload back_mdb
moduleload refint
TLSCertificateFile {{certificates}}/mail.pem
TLSCertificateKeyFile {{certificates}}/mail.key
security tls=1

database mdb
directory {{folder}}
dbnosync
suffix "{SUFFIX}"
rootdn "{ROOT_DN}"
rootpw "{PASSWORD}"
limits dn.exact="{CAPPED}" size={SIZE_LIMIT} size.prtotal={CAP}
limits users size={SIZE_LIMIT} size.prtotal=unlimited
access to dn.subtree="{HIDDEN}" by * none
access to dn.subtree="{GROUPS}" by dn.exact="{WRITER}" write by users read
access to * by users read by anonymous auth
{{overlays}}"""
# Active Directory follows renames by itself.
FOLLOWS_RENAMES = "overlay refint\nrefint_attributes member\n"


def ldif(dn, **attributes):
    """Writes an entry in base64, which suits any value. A list gives several values."""
    lists = {name: values if isinstance(values, list) else [values] for name, values in attributes.items()}
    pairs = [("dn", dn), *((name, value) for name, values in lists.items() for value in values)]
    return "".join(f"{name}:: {base64.b64encode(value.encode()).decode()}\n" for name, value in pairs) + "\n"


class Slapd:
    """It refuses whatever TLS does not carry. `certificates` is the folder of the fixture of that name."""

    def __init__(self, folder, certificates, overlays=""):
        self.folder, self.ca = folder, certificates / "ca.pem"
        self.ports = free_ports(2)
        self.ldap, self.ldaps = f"ldap://127.0.0.1:{self.ports[0]}", f"ldaps://127.0.0.1:{self.ports[1]}"
        config = folder / "slapd.conf"
        config.write_text(CONFIG.format(folder=folder, certificates=certificates, overlays=overlays))
        entries = [
            ldif(SUFFIX, objectClass=["dcObject", "organization"], o="Example"),
            *(ldif(dn, objectClass="organizationalUnit") for dn in (PEOPLE, GROUPS)),
            *(
                ldif(dn, objectClass=["applicationProcess", "simpleSecurityObject"], userPassword=PASSWORD)
                for dn in (WRITER, READER, CAPPED)
            ),
        ]
        execute("/usr/sbin/slapadd", "-q", "-f", config, stdin="".join(entries))
        # `-d` keeps it in the foreground.
        command = ["/usr/sbin/slapd", "-d", "stats", "-f", config, "-h", f"{self.ldap} {self.ldaps}"]
        self.process = Process(command, folder / "log")
        try:
            self.process.wait_for_port(self.ports[1])
        except BaseException:
            self.close()
            raise

    def close(self):
        self.process.close()

    def log(self):
        return self.process.log()

    def run(self, tool, *words, text=None, account=ROOT_DN, status=0):
        command = [tool, "-x", "-H", self.ldaps, "-D", account, "-w", PASSWORD, *words]
        trust = {"LDAPTLS_CACERT": str(self.ca), "LDAPTLS_REQCERT": "demand"}
        return execute(*command, stdin=text, env=trust, statuses=[status]).stdout

    def add(self, *entries):
        self.run("ldapadd", text="".join(entries))

    def delete(self, dn):
        self.run("ldapdelete", dn)

    def modify(self, dn, operation, attribute, value):
        self.run("ldapmodify", text=f"dn: {dn}\nchangetype: modify\n{operation}: {attribute}\n{attribute}: {value}\n")

    def replace(self, dn, attribute, value):
        self.modify(dn, "replace", attribute, value)

    def values(self, dn, attribute):
        """Returns the values sorted, in the server's spelling."""
        found = self.run("ldapsearch", "-LLL", "-o", "ldif-wrap=no", "-s", "base", "-b", dn, attribute)
        values = [line.partition(":")[2] for line in found.splitlines() if line.startswith(f"{attribute}:")]
        return sorted(base64.b64decode(value[1:]).decode() if value[:1] == ":" else value.strip() for value in values)
