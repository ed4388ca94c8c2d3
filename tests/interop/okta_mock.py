"""Mocks the users and group members of Okta's management API, as its documentation describes them."""

import secrets
from urllib.parse import urlencode

from mock_api import MockApi, Reply

TOKEN = "00-token-of-the-mock-organisation"
CREATED = "2027-01-04T09:00:00.000Z"


def error(status, code, summary):
    body = {"errorCode": code, "errorSummary": summary, "errorLink": code, "errorId": f"oae{secrets.token_hex(8)}"}
    return Reply(status, {**body, "errorCauses": []})


def invalid(what):
    return error(400, "E0000001", f"Api validation failed: {what}")


def missing(key, kind):
    return error(404, "E0000007", f"Not found: Resource not found: {key} ({kind})")


FORBIDDEN = error(403, "E0000006", "You do not have permission to perform the requested action")
BROKEN = error(500, "E0000009", "Internal Server Error")


class Okta(MockApi):
    def __init__(self):
        super().__init__()
        self.users, self.groups, self.group_types = {}, {}, {}
        # A page may be shorter than was asked for.
        self.page_size = 200
        self.next_origin = self.url
        # It allows this many calls in a window of this many seconds. Okta's lasts a minute.
        self.rate_limit, self.window = 10_000, 60
        self.used = self.reset_at = 0

    def add_user(self, email, status="ACTIVE", **profile):
        key = f"00u{len(self.users):017}"
        usual = {"firstName": email.partition("@")[0], "lastName": "Example", "mobilePhone": None, "secondEmail": None}
        self.users[key] = {
            "id": key,
            "status": status,
            "created": CREATED,
            "lastUpdated": CREATED,
            "lastLogin": None,
            "type": {"id": "oty00000000000000001"},
            "profile": {**usual, "login": email, "email": email, **profile},
            "credentials": {"password": {}, "provider": {"type": "OKTA", "name": "OKTA"}},
            "_links": {"self": {"href": f"{self.url}/api/v1/users/{key}"}},
        }
        return key

    def add_group(self, kind="OKTA_GROUP"):
        key = f"00g{len(self.groups):017}"
        self.groups[key], self.group_types[key] = set(), kind
        return key

    def use_up_rate_limit(self, seconds):
        """Uses it up as another client of the organisation would."""
        self.used, self.reset_at = self.rate_limit, int(self.now()) + seconds

    def answer(self, call):
        if call.headers.get_all("Authorization") != [f"SSWS {TOKEN}"]:
            raise error(401, "E0000011", "Invalid token provided")
        if call.method in ("PUT", "POST") and "Content-Length" not in call.headers:
            raise Reply(411)
        if call.headers["Accept"] != "application/json" or not call.headers["User-Agent"]:
            raise error(400, "E0000019", "Bad request. Accept and User-Agent are required.")
        if self.now() >= self.reset_at:
            self.used, self.reset_at = 0, int(self.now()) + self.window
        self.used += 1
        if self.used > self.rate_limit:
            reply = error(429, "E0000047", "API call exceeded rate limit due to too many requests.")
        else:
            reply = self.route(call)
        limits = {"Limit": self.rate_limit, "Remaining": max(self.rate_limit - self.used, 0), "Reset": self.reset_at}
        reply.headers += [(f"X-Rate-Limit-{name}", value) for name, value in limits.items()]
        return reply

    def route(self, call):
        match call.method, call.path:
            case "GET", ["api", "v1", "users"]:
                listed = [key for key, user in self.users.items() if user["status"] != "DEPROVISIONED"]
                return self.listing(call, listed, most=200)
            case "GET", ["api", "v1", "groups", group, "users"]:
                return self.listing(call, self.members(group), most=1000)
            case "PUT" | "DELETE", ["api", "v1", "groups", group, "users", user]:
                members = self.members(group)
                if self.group_types[group] != "OKTA_GROUP":
                    raise FORBIDDEN
                if user not in self.users:
                    raise missing(user, "User")
                (members.add if call.method == "PUT" else members.discard)(user)
                return Reply(204)
        raise error(405, "E0000022", "The endpoint does not support the provided HTTP method")

    def members(self, group):
        if group not in self.groups:
            raise missing(group, "UserGroup")
        return self.groups[group]

    def listing(self, call, keys, most):
        # `search` and `filter` change who is listed, so to ignore them would mislead.
        if unknown := call.query.keys() - {"limit", "after"}:
            raise invalid(f"the mock has no {unknown}")
        limit = call.query.get("limit", str(most))
        if not limit.isdigit() or not 1 <= int(limit) <= most:
            raise invalid("limit")
        path, size = "/".join(call.path), min(int(limit), self.page_size)
        found, after = self.page(path, keys, call.query.get("after"), size, invalid("after"))
        links = [f'<{self.url}{call.target}>; rel="self"']
        if after:
            links.append(f'<{self.next_origin}/{path}?{urlencode({"after": after, "limit": limit})}>; rel="next"')
        return Reply(200, [self.users[key] for key in found], [("link", link) for link in links])
