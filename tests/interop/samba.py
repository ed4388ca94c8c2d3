"""Runs Debian's Samba from a folder, as an Active Directory domain controller on loopback with only LDAP.

It needs root, because Samba's ports are fixed at 389 and 636.
"""

import base64
import os
import random
import socket
import subprocess
import uuid
from contextlib import contextmanager, suppress

from harness.certificates import make_certificate
from harness.commands import execute
from harness.processes import Process
from slapd import ldif

REALM, SUFFIX = "example.com", "DC=example,DC=com"
PEOPLE, GROUPS = f"OU=People,{SUFFIX}", f"OU=Groups,{SUFFIX}"
ADMINISTRATOR, DOMAIN_USERS = (f"CN={name},CN=Users,{SUFFIX}" for name in ("Administrator", "Domain Users"))
PASSWORD = "Password of the tests 1"
"""The administrator and every reader have this password."""
NEVER = 2**63 - 1
"""This is the `accountExpires` of a new account. Zero means the same."""
DISABLED, NORMAL_ACCOUNT = 0x2, 0x200
PORTS = (389, 636, 3268, 3269)
CLAIM_PORT = 388

# Every path is in the folder, so that two controllers share nothing and the machine's own Samba is left alone.
CONFIG = """
[global]
server role = active directory domain controller
realm = {realm}
workgroup = EXAMPLE
netbios name = DC1
server services = ldap
# With a mask, Samba takes the address although no interface lists it.
interfaces = {address}/8
bind interfaces only = yes
tls cafile = {ca}
tls certfile = {folder}/server.pem
tls keyfile = {folder}/server.key
private dir = {folder}/private
binddns dir = {folder}/dns
state directory = {folder}/state
cache directory = {folder}/cache
lock directory = {folder}/lock
pid directory = {folder}/run
ncalrpc dir = {folder}/run/rpc
winbindd socket directory = {folder}/run/winbind
log file = {folder}/log
# Provisioning sets extended attributes, which a container may not be allowed to keep in its file system.
vfs objects = dfs_samba4 acl_xattr xattr_tdb
xattr_tdb:file = {folder}/state/xattr.tdb

[sysvol]
path = {folder}/state/sysvol

[netlogon]
path = {folder}/state/sysvol/{realm}/scripts
"""


def claim_address():
    """Binds a loopback address where Samba's ports are free. No other controller takes it while it is bound."""
    assert os.geteuid() == 0, "Samba needs root"
    # A server on the wildcard address takes its port on every address, so the tries must end.
    for _ in range(10):
        address = ".".join(["127", *(str(random.randint(1, 254)) for _ in range(3))])
        with suppress(OSError):
            for port in PORTS:
                socket.create_server((address, port)).close()
            return socket.create_server((address, CLAIM_PORT))
    raise AssertionError(f"no loopback address has the ports {PORTS} free")


class Samba:
    """It refuses a simple bind that TLS does not carry. `certificates` is the folder of the fixture of that name.

    Methods take DNs, and those that make or move an entry return its DN. Names are not escaped.
    """

    def __init__(self, folder, certificates):
        self.folder, self.ca, self.process = folder, certificates / "ca.pem", None
        self.claim = claim_address()
        self.address = self.claim.getsockname()[0]
        self.ldap, self.ldaps = f"ldap://{self.address}", f"ldaps://{self.address}"
        try:
            # The certificates that the suites share are for 127.0.0.1 only.
            make_certificate(folder, "server", names=f"IP:{self.address}", issuer=self.ca)
            self.start(self.provision())
        except BaseException:
            self.close()
            raise

    def provision(self):
        config = self.folder / "smb.conf"
        config.write_text(CONFIG.format(realm=REALM.upper(), address=self.address, ca=self.ca, folder=self.folder))
        for name in ("private", "state", "cache", "lock", "run"):
            (self.folder / name).mkdir()
        domain = f"--realm {REALM} --domain EXAMPLE --server-role dc --dns-backend NONE"
        host = ["--host-name", "dc1", "--host-ip", self.address]
        flags = ["-s", config, *domain.split(), *host, "--adminpass", PASSWORD]
        execute("samba-tool", "domain", "provision", *flags, seconds=120)
        return config

    def start(self, config):
        # An interactive Samba ends when its input closes, so it does not outlive a test run that is killed.
        command = ["/usr/sbin/samba", "--interactive", "--model", "single", "-s", config]
        self.process = Process(command, self.folder / "log", stdin=subprocess.PIPE)
        self.process.wait_for_port(636, self.address, seconds=60)

    def close(self):
        if self.process:
            self.process.close()
        self.claim.close()

    @contextmanager
    def empty_ous(self):
        """`PEOPLE` and `GROUPS`, for one test. Provisioning is too slow to repeat."""
        self.add_ou("People")
        self.add_ou("Groups")
        try:
            yield
        finally:
            # People go first, because a group that is someone's primary group cannot be deleted.
            self.run("ldapdelete", "-r", PEOPLE, GROUPS)

    def run(self, tool, *words, text=None, account=ADMINISTRATOR, status=0):
        command = [tool, "-x", "-H", self.ldaps, "-D", account, "-w", PASSWORD, *words]
        trust = {"LDAPTLS_CACERT": str(self.ca), "LDAPTLS_REQCERT": "demand"}
        return execute(*command, stdin=text, env=trust, statuses=[status]).stdout

    def add(self, *entries):
        self.run("ldapadd", text="".join(entries))

    def delete(self, dn):
        self.run("ldapdelete", dn)

    def modify(self, dn, operation, attribute, value):
        """A value may be bytes, as a password must be."""
        encoded = base64.b64encode(value if isinstance(value, bytes) else str(value).encode()).decode()
        change = f"changetype: modify\n{operation}: {attribute}\n{attribute}:: {encoded}\n"
        self.run("ldapmodify", text=f"dn: {dn}\n{change}")

    def replace(self, dn, attribute, value):
        self.modify(dn, "replace", attribute, value)

    def raw_values(self, dn, attribute, account=ADMINISTRATOR):
        """Returns sorted bytes, for binary attributes such as `objectGUID`."""
        words = ["-LLL", "-o", "ldif-wrap=no", "-s", "base", "-b", dn, attribute]
        found = self.run("ldapsearch", *words, account=account)
        values = [line.partition(":")[2] for line in found.splitlines() if line.startswith(f"{attribute}:")]
        return sorted(base64.b64decode(value[1:]) if value[:1] == ":" else value.strip().encode() for value in values)

    def values(self, dn, attribute, account=ADMINISTRATOR):
        """Returns the values sorted, in the server's spelling."""
        return [value.decode() for value in self.raw_values(dn, attribute, account)]

    def sid(self, dn):
        """Returns it as text, such as `S-1-5-21-1-2-3-513`."""
        [sid] = self.raw_values(dn, "objectSid")
        parts = [int.from_bytes(sid[start : start + 4], "little") for start in range(8, len(sid), 4)]
        return "-".join(map(str, ["S", sid[0], int.from_bytes(sid[2:8], "big"), *parts]))

    def guid(self, dn):
        """Returns it as Active Directory's tools show it. The first three fields are stored little-endian."""
        [guid] = self.raw_values(dn, "objectGUID")
        return str(uuid.UUID(bytes_le=guid))

    def add_ou(self, name, parent=SUFFIX):
        dn = f"OU={name},{parent}"
        self.add(ldif(dn, objectClass="organizationalUnit"))
        return dn

    def add_user(self, name, mail=None, ou=PEOPLE, **attributes):
        """The user is enabled, and has no password. A list gives several values, as for `proxyAddresses`."""
        dn = f"CN={name},{ou}"
        usual = {"sAMAccountName": name, "userPrincipalName": f"{name}@{REALM}", "mail": mail or []}
        self.add(ldif(dn, objectClass="user", **usual | {"userAccountControl": str(NORMAL_ACCOUNT)} | attributes))
        return dn

    def add_group(self, name, *members, ou=GROUPS, **attributes):
        """Adds a global security group. A namesake in another OU needs a `sAMAccountName` of its own."""
        dn = f"CN={name},{ou}"
        self.add(ldif(dn, objectClass="group", member=list(members), **{"sAMAccountName": name} | attributes))
        return dn

    def add_member(self, group, member):
        self.modify(group, "add", "member", member)

    def remove_member(self, group, member):
        self.modify(group, "delete", "member", member)

    def set_primary_group(self, user, group):
        """The server takes only a group that the user is in, and makes the former one an ordinary membership."""
        if group not in self.values(user, "memberOf"):
            self.add_member(group, user)
        self.replace(user, "primaryGroupID", self.sid(group).rpartition("-")[2])

    def move(self, dn, ou):
        rdn = dn.partition(",")[0]
        self.run("ldapmodrdn", "-r", "-s", ou, dn, rdn)
        return f"{rdn},{ou}"

    def rename(self, dn, name):
        """The `sAMAccountName` stays as it was."""
        rdn = f"{dn.partition('=')[0]}={name}"
        self.run("ldapmodrdn", "-r", dn, rdn)
        return f"{rdn},{dn.partition(',')[2]}"

    def flags(self, user):
        [flags] = self.values(user, "userAccountControl")
        return int(flags)

    def disable(self, user):
        self.replace(user, "userAccountControl", self.flags(user) | DISABLED)

    def enable(self, user):
        self.replace(user, "userAccountControl", self.flags(user) & ~DISABLED)

    def set_expiry(self, user, expires):
        """`expires` is the value of `accountExpires`: 0, `NEVER`, or what `filetime` gives."""
        self.replace(user, "accountExpires", expires)

    def add_reader(self, name="reader"):
        """Adds an account outside `PEOPLE` that binds with `PASSWORD` and has only the rights of any domain user."""
        dn = self.add_user(name, ou=f"CN=Users,{SUFFIX}")
        self.replace(dn, "unicodePwd", f'"{PASSWORD}"'.encode("utf-16-le"))
        return dn

    def hide_attribute(self, reader, dn, attribute):
        """Hides it on an entry and on all that is or will be below. The server leaves it out, with no error."""
        schema = ["-LLL", "-b", f"CN=Schema,CN=Configuration,{SUFFIX}", f"(lDAPDisplayName={attribute})"]
        found = self.run("ldapsearch", *schema, "-o", "ldif-wrap=no", "1.1")
        [guid] = self.raw_values(found.splitlines()[0].removeprefix("dn: "), "schemaIDGUID")
        self.add_ace(dn, f"(OD;CI;RP;{uuid.UUID(bytes_le=guid)};;{self.sid(reader)})")

    def hide(self, reader, dn):
        """The entry itself is then found with no attributes, and one below it is not found."""
        self.add_ace(dn, f"(D;CI;RPLCLO;;;{self.sid(reader)})")

    def add_ace(self, dn, sddl):
        database = ["-s", self.folder / "smb.conf", "-H", self.folder / "private/sam.ldb"]
        execute("samba-tool", "dsacl", "set", *database, "--objectdn", dn, "--sddl", sddl)


def filetime(seconds):
    """Returns a Unix time as Active Directory counts it, in tenths of a microsecond since 1601."""
    return (int(seconds) + 11_644_473_600) * 10_000_000
