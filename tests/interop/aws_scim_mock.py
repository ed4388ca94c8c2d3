"""Mocks the users and group members of AWS IAM Identity Center's SCIM endpoint, as its documentation has them.

See ListUsers, ListGroups, GetGroup and PatchGroup at https://docs.aws.amazon.com/singlesignon/latest/developerguide/.
"""

import json
import re
import uuid

from mock_api import MockApi, Reply

TOKEN, TENANT = "a-token-of-the-mock-tenant", "f3v0tenant"
CORE, MESSAGES = "urn:ietf:params:scim:schemas:core:2.0", "urn:ietf:params:scim:api:messages:2.0"
CREATED = "2027-01-04T09:00:00Z"
MOST = 100
"""This limits the results on a page, and the membership changes in a request."""
TERM = r'([\w.]+) eq ("(?:[^"\\]|\\.)*")'


def error(status, detail):
    """The documentation gives only the status, so there is no `scimType` to rely on."""
    return Reply(status, {"schemas": [f"{MESSAGES}:Error"], "status": str(status), "detail": detail})


def invalid(what):
    return error(400, f"ValidationException: {what}")


def missing(what):
    return error(404, f"ResourceNotFoundException: {what}")


FORBIDDEN = error(403, "AccessDeniedException")
BROKEN = error(500, "InternalServerException")


def terms(call):
    """Returns the filter's values, by attribute. Only `eq` is supported, and one `and`."""
    if "filter" not in call.query:
        return {}
    if not re.fullmatch(f"{TERM}(?: and {TERM})?", call.query["filter"]):
        raise invalid("filter")
    return {name: json.loads(value) for name, value in re.findall(TERM, call.query["filter"])}


def document(kind, key, **attributes):
    meta = {"resourceType": kind, "created": CREATED, "lastModified": CREATED}
    return {"id": key, "meta": meta, "schemas": [f"{CORE}:{kind}"], **attributes}


class AwsScim(MockApi):
    def __init__(self):
        super().__init__()
        self.endpoint = f"{self.url}/{TENANT}/scim/v2"
        # These map an id to a user's address, a group's name, and a group's members.
        self.users, self.group_names, self.groups = {}, {}, {}
        # A page that a cursor gives may be shorter than was asked for.
        self.page_size = MOST
        # The documentation does not say whether a listing ignores or refuses a parameter that it does not support.
        self.refuses_unsupported = False

    def add_user(self, email):
        key = str(uuid.UUID(int=len(self.users) + 1))
        self.users[key] = email
        return key

    def add_group(self, name):
        key = str(uuid.uuid4())
        self.group_names[key], self.groups[key] = name, set()
        return key

    def answer(self, call):
        if call.headers["Authorization"] != f"Bearer {TOKEN}" or call.path[:3] != [TENANT, "scim", "v2"]:
            raise error(401, "UnauthorizedException")
        match call.method, call.path[3:]:
            case "GET", ["ServiceProviderConfig"]:
                features = {"patch": {"supported": True}, "bulk": {"supported": False}, "filter": {"supported": True}}
                return Reply(200, {"schemas": [f"{CORE}:ServiceProviderConfig"], **features})
            case "GET", ["Users"]:
                return self.listing(call, self.find_users(terms(call)), self.user)
            case "GET", ["Users", key]:
                return Reply(200, self.user(key))
            case "GET", ["Groups"]:
                return self.listing(call, self.find_groups(terms(call)), lambda key: self.group(key) | {"members": []})
            case "GET", ["Groups", key]:
                return Reply(200, self.group(key))
            case "PATCH", ["Groups", key]:
                return self.patch(key, json.loads(call.body))
        raise invalid("the operation is not supported")

    def user(self, key):
        """It never lists the user's groups."""
        if key not in self.users:
            raise missing("user")
        emails = [{"value": self.users[key], "type": "work", "primary": True}]
        return document("User", key, userName=self.users[key].partition("@")[0], active=True, emails=emails)

    def group(self, key):
        """It never lists the group's members."""
        if key not in self.groups:
            raise missing("group")
        return document("Group", key, displayName=self.group_names[key])

    def find_users(self, wanted):
        match list(wanted.items()):
            case []:
                return self.users
            case [("userName", name)]:
                return [key for key in self.users if self.user(key)["userName"] == name]
            case [("groups.value", group)]:
                return self.groups.get(group, [])
        raise invalid("filter")

    def find_groups(self, wanted):
        match sorted(wanted.items()):
            case []:
                return self.groups
            case [("displayName", name)]:
                return [key for key in self.groups if self.group_names[key] == name]
            case [("id", group)]:
                return self.groups.keys() & {group}
            case [("members.value", user)]:
                return self.groups_of(user)
            case [("id", group), ("members", user)]:
                return self.groups_of(user) & {group}
        raise invalid("filter")

    def groups_of(self, user):
        if user not in self.users:
            raise missing("member")
        return {key for key, members in self.groups.items() if user in members}

    def listing(self, call, keys, describe):
        count = call.query.get("count", str(MOST))
        if not count.isdigit() or int(count) < 1:
            raise invalid("count")
        if self.refuses_unsupported and (int(count) > MOST or call.query.keys() - {"filter", "count", "cursor"}):
            raise invalid("a parameter is not supported")
        size = min(int(count), MOST)
        if "cursor" in call.query:
            # A cursor serves only the filter that gave it.
            listing, cursor = (call.path[-1], call.query.get("filter")), call.query["cursor"] or None
            found, following = self.page(listing, keys, cursor, min(size, self.page_size), invalid("cursor"))
            paging = {"nextCursor": following} if following else {}
        else:
            # The total is that of this page, so nothing shows that there are more.
            found = sorted(keys)[:size]
            paging = {"totalResults": len(found), "startIndex": 1}
        page = {"itemsPerPage": len(found), "Resources": [describe(key) for key in found]}
        return Reply(200, {"schemas": [f"{MESSAGES}:ListResponse"], **paging, **page})

    def patch(self, group, body):
        if group not in self.groups:
            raise missing("group")
        if body.get("schemas") != [f"{MESSAGES}:PatchOp"]:
            raise invalid("schemas")
        changes = []
        for operation in body["Operations"]:
            match operation:
                case {"op": "add" | "remove" as action, "path": "members", "value": [_, *_] as members}:
                    changes += [(action, member["value"]) for member in members]
                case _:
                    raise invalid("members are added and removed by a list of values")
        if len(changes) > MOST:
            raise invalid("too many membership changes")
        if any(user not in self.users for _, user in changes):
            raise missing("member")
        for action, user in changes:
            (self.groups[group].add if action == "add" else self.groups[group].discard)(user)
        return Reply(204)
