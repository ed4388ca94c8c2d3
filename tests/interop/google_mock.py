"""Mocks the group members of Google's Directory API, and its token endpoint, as their documentation describes them."""

import base64
import json
import re
import secrets
from urllib.parse import parse_qsl

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from mock_api import MockApi, Reply

KEY, KEY_ID = rsa.generate_private_key(65537, 2048), secrets.token_hex(20)
ACCOUNT, ADMIN = "doorward@project.iam.example.com", "admin@example.com"
SCOPE = "https://www.googleapis.com/auth/admin.directory.group.member"
CUSTOMER = "C00000001"


def error(status, reason, message, domain="global"):
    causes = [{"domain": domain, "reason": reason, "message": message}]
    return Reply(status, {"error": {"code": status, "message": message, "errors": causes}})


def missing(what):
    return error(404, "notFound", f"Resource Not Found: {what}")


def invalid(what):
    return error(400, "invalid", f"Invalid Input: {what}")


def no_token(code, description, status=400):
    return Reply(status, {"error": code, "error_description": description})


def decode(part):
    return base64.urlsafe_b64decode(part + "=" * (-len(part) % 4))


FORBIDDEN = error(403, "forbidden", "Not Authorized to access this resource/api")
BROKEN = error(503, "backendError", "Service unavailable. Please try again")


class Google(MockApi):
    def __init__(self):
        super().__init__()
        self.token_uri = f"{self.url}/token"
        # This maps a member's id to its address. A whole organisation has none.
        self.addresses = {CUSTOMER: None}
        # This maps any address of a user to their id.
        self.ids = {}
        # This maps a group's address to the address under which it lists each member's id.
        self.groups = {}
        self.tokens, self.delegated_scopes, self.page_size = {}, {SCOPE}, 200
        # The documentation does not say which answers keep the alias by which a member was added.
        self.shows_alias_in = set()
        # A DELETE does not find these outside addresses, though they are members. Their ids work. The documentation
        # does not have this: see https://github.com/GAM-team/GAM/issues/1301.
        self.deleted_only_by_id = set()
        self.add_user(ADMIN)

    def credentials(self, key=KEY, **changes):
        """Returns the service account's key file."""
        form = (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        usual = {
            "type": "service_account",
            "project_id": "project",
            "private_key_id": KEY_ID,
            "private_key": key.private_bytes(*form).decode(),
            "client_email": ACCOUNT,
            "client_id": "100000000000000000001",
            "token_uri": self.token_uri,
        }
        return json.dumps(usual | changes)

    def add_user(self, email, *aliases):
        key = f"1{len(self.addresses):020}"
        self.addresses[key] = email
        self.ids |= dict.fromkeys((email, *aliases), key)
        return key

    def answer(self, call):
        if (call.method, call.path) == ("POST", ["token"]):
            return self.grant(call)
        scheme, _, token = call.headers.get("Authorization", "").partition(" ")
        if scheme != "Bearer" or token not in self.tokens:
            raise error(401, "authError", "Invalid Credentials")
        if SCOPE not in self.tokens[token]["scope"].split(" "):
            raise error(403, "insufficientPermissions", "Request had insufficient authentication scopes.")
        if self.tokens[token].get("sub") != ADMIN:
            raise FORBIDDEN
        match call.path:
            case ["admin", "directory", "v1", "groups", group, "members", *member] if group.lower() in self.groups:
                return self.route(call, group.lower(), member)
        raise missing("groupKey")

    def grant(self, call):
        form = dict(parse_qsl(call.body.decode()))
        is_form = call.headers.get_content_type() == "application/x-www-form-urlencoded"
        if not is_form or form.get("grant_type") != "urn:ietf:params:oauth:grant-type:jwt-bearer":
            raise no_token("unsupported_grant_type", "Invalid grant_type")
        claims = self.verified(form.get("assertion", ""))
        if claims.get("aud") != self.token_uri:
            raise no_token("invalid_grant", "Invalid JWT: Failed audience check.")
        start, end = claims.get("iat"), claims.get("exp")
        is_short = isinstance(start, int) and isinstance(end, int) and 0 < end - start <= 3600
        if not is_short or not start - 300 <= self.now() < end:
            raise no_token("invalid_grant", "Invalid JWT: Token must be a short-lived token (60 minutes)")
        if not claims.get("scope"):
            raise no_token("invalid_scope", "Invalid OAuth scope or ID token audience provided.")
        if claims.get("sub", ACCOUNT) != ACCOUNT:
            if claims["sub"] not in self.ids:
                raise no_token("invalid_grant", "Not a valid email.")
            if not set(claims["scope"].split(" ")) <= self.delegated_scopes:
                raise no_token("unauthorized_client", "Client is unauthorized to retrieve access tokens", 401)
        token = f"ya29.{secrets.token_urlsafe()}"
        self.tokens[token] = claims
        return Reply(200, {"access_token": token, "token_type": "Bearer", "expires_in": 3600})

    def verified(self, assertion):
        refusal = no_token("invalid_grant", "Invalid JWT Signature.")
        if not re.fullmatch(r"[\w-]+\.[\w-]+\.[\w-]+", assertion):
            raise refusal
        signed, _, signature = assertion.rpartition(".")
        header, claims = (json.loads(decode(part)) for part in signed.split("."))
        if claims.get("iss") != ACCOUNT:
            raise no_token("invalid_grant", "Invalid grant: account not found")
        if (header.get("alg"), header.get("typ"), header.get("kid", KEY_ID)) != ("RS256", "JWT", KEY_ID):
            raise refusal
        try:
            KEY.public_key().verify(decode(signature), signed.encode(), padding.PKCS1v15(), hashes.SHA256())
        except InvalidSignature:
            raise refusal from None
        return claims

    def route(self, call, group, member):
        members = self.groups[group]
        match call.method, member:
            case "GET", []:
                return self.listing(call, group)
            case "POST", []:
                return self.insert(call, members)
            case "GET" | "DELETE", [name]:
                # The name is an address, an alias or an id.
                key = self.ids.get(name.lower(), name)
                if key not in members:
                    raise missing("memberKey")
                if call.method == "GET":
                    return Reply(200, self.member(key, members[key]))
                if name.lower() in self.deleted_only_by_id:
                    raise missing("email")
                del members[key]
                return Reply(204)
        raise Reply(404)

    def member(self, key, email):
        kind = {"type": "USER", "email": email, "status": "ACTIVE"} if email else {"type": "CUSTOMER"}
        return {"kind": "admin#directory#member", "etag": f'"{key}"', "id": key, "role": "MEMBER", **kind}

    def listing(self, call, group):
        if unknown := call.query.keys() - {"maxResults", "pageToken"}:
            raise invalid(f"the mock has no {unknown}")
        most, members = call.query.get("maxResults", "200"), self.groups[group]
        if not most.isdigit() or not 1 <= int(most) <= 200:
            raise invalid("maxResults")
        size = min(int(most), self.page_size)
        found, token = self.page(group, members, call.query.get("pageToken"), size, invalid("pageToken"))
        # What is empty is left out.
        parts = {"members": [self.member(key, members[key]) for key in found], "nextPageToken": token}
        return Reply(200, {"kind": "admin#directory#members"} | {name: part for name, part in parts.items() if part})

    def insert(self, call, members):
        body = json.loads(call.body) if call.headers.get_content_type() == "application/json" else {}
        if not (email := body.get("email", "").lower()):
            raise error(400, "required", "Missing required field: member")
        if body.get("role", "MEMBER") not in ("OWNER", "MANAGER", "MEMBER"):
            raise invalid("role")
        if email not in self.ids:
            # Only an address outside the organisation needs no account.
            if email.endswith("@example.com"):
                raise missing(email)
            self.add_user(email)
        key = self.ids[email]
        if key in members:
            raise error(409, "duplicate", "Member already exists.")
        shown = {place: email if place in self.shows_alias_in else self.addresses[key] for place in ("list", "insert")}
        members[key] = shown["list"]
        return Reply(200, self.member(key, shown["insert"]))
