"""`kill -9` a hundred times: fifty on each store, during approvals and syncs, of the server and of the command.

A victim is stopped again and again until the store shows it in the middle of its work, and is killed there or a
seeded moment later. Work that ends before it is caught counts as no kill.
"""

import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException
from itertools import count
from random import Random

import pytest
from faults import POLICY, WIKI, eventually, freeze_when, on_both_stores
from harness.waiting import DEADLINE
from limits import says

pytest_plugins = "faults"

SEED = 9
APPROVAL_KILLS, SYNC_KILLS = 19, 6
assert 2 * 2 * (APPROVAL_KILLS + SYNC_KILLS) == 100
MOST_MISSES = 60
WEBHOOK = '[notify.webhook]\nurl = "{url}/hook"\nsecret = "whsec_' + "A" * 32 + '"\n'
# More than one transaction writes.
PEOPLE = 1050
TEAMS = ("red", "green", "blue")
DIRECTORY = """
[sources.hr]
type = "file"
path = "people.csv"
dimensions = ["team", "edition"]
providers = ["front"]
every = false

[policies.wiki]
otherwise = "reject"
rules = [{ action = "approve", all = [{ attribute = "team/red" }] }]
"""


class ByServer:
    def __init__(self, site, path, _words):
        self.site, self.process = site, site.process
        pool = ThreadPoolExecutor(1)
        self.call = pool.submit(site.api, "POST", path, {})
        pool.shutdown(wait=False)
        self.is_over = self.call.done

    def was_acknowledged(self):
        try:
            says(self.call.result(), 200)
        except (OSError, HTTPException):
            return False
        return True

    def recover(self):
        self.site.restart()


class ByCommand:
    def __init__(self, site, _path, words):
        self.process = site.spawn(*words)

    def is_over(self):
        return self.process.poll() is not None

    def was_acknowledged(self):
        assert self.process.wait(DEADLINE) in (0, -signal.SIGKILL), self.process.stderr.read()
        return self.process.returncode == 0

    def recover(self):
        pass


by_both = pytest.mark.parametrize("begin", [ByServer, ByCommand])


def kill_at(work, moment, stride, delay):
    """Says whether it was killed, and whether it had acknowledged its work."""
    if not freeze_when(work.process, moment, work.is_over, stride):
        assert work.was_acknowledged()
        return False, True
    if delay:
        work.process.send_signal(signal.SIGCONT)
        time.sleep(delay)
    work.process.kill()
    was_killed, was_acknowledged = work.process.wait() == -signal.SIGKILL, work.was_acknowledged()
    work.recover()
    return was_killed, was_acknowledged


def end_of(condition):
    """Detects the moment at which it has held, and no longer does."""
    seen = []

    def moment():
        seen.append(condition())
        return seen[-2:] == [True, False]

    return moment


def empty_outbox(store):
    # A letter that a killed server had taken would be left to it for a minute.
    store.rows("UPDATE outbox SET due_at = 0")
    eventually(lambda: not store.value("SELECT COUNT(*) FROM outbox"), "the outbox to empty")


def notified(site):
    posts = [post.json() for post in list(site.peer.posts) if post.body.endswith(b"}")]
    return {post["data"]["id"] for post in posts if post["type"] == "request.approved"}


@on_both_stores
@by_both
def test_an_approval_is_whole_or_not_made(site, store, begin):
    site.serve(WIKI + POLICY + WEBHOOK.format(url=site.peer.url))
    says(site.api("GET", "/requests"), 200)
    random, people, acknowledged, kills = Random(SEED), {}, set(), Counter()

    for turn in count():
        if kills.total() == APPROVAL_KILLS:
            break
        assert turn < APPROVAL_KILLS + MOST_MISSES, f"too few approvals were caught under way: {kills}"
        if len(people) <= turn + 1:
            queue_some(site, people, alone=begin is ByCommand)
        request = list(people)[turn]
        if begin is ByServer:
            # Whatever it then writes is the approval.
            empty_outbox(store)
        moment, delay = [
            (store.is_being_written, 0),
            (store.is_being_written, random.uniform(0, 0.005)),
            (end_of(store.is_being_written), 0),
        ][kills.total() % 3]
        work = begin(site, f"/requests/{request}/approve", ("requests", "approve", request))
        was_killed, was_acknowledged = kill_at(work, moment, 0.0003, delay)
        acknowledged |= {request} if was_acknowledged else set()
        with store.locked():
            approved = store.approved()
            waiting = {row[0] for row in store.rows("SELECT request_id FROM outbox WHERE news = 'approved'")}
        assert acknowledged <= approved
        assert waiting | notified(site) == approved
        if was_killed:
            kills["acknowledged" if was_acknowledged else "made" if request in approved else "undone"] += 1
    print(kills)
    assert kills["undone"] and kills["made"] + kills["acknowledged"], kills

    site.restart()
    # One that was cut off can be given again.
    undone = next(request for request in people if request not in approved)
    says(site.approve(undone), 200)
    approved.add(undone)
    for request, email in people.items():
        says(site.visit(email), 200 if request in approved else 403)
    empty_outbox(store)
    assert notified(site) == store.approved() == approved
    store.assert_sound()


def queue_some(site, people, alone):
    """`alone` stops the server, so that whoever then writes to the store is the command."""
    if site.process.poll() is not None:
        site.restart()
    for number in range(len(people), len(people) + APPROVAL_KILLS + 5):
        email = f"p{number}@partner.example"
        people[site.hold(email)] = email
    if alone:
        site.kill()


def teams_of(edition):
    """Each edition of the file has other teams, of other sizes."""
    random = Random(SEED + edition)
    teams = [TEAMS[edition % 3], TEAMS[(edition + 1) % 3], TEAMS[(edition + 2) % 3]]
    teams += random.choices(TEAMS, k=PEOPLE - len(teams))
    return {f"u{number}@example.com": team for number, team in enumerate(teams)}


def publish(site, edition):
    rows = [f"{email},{email},e{edition}e,{team}\n" for email, team in teams_of(edition).items()]
    (site.folder / "people.csv").write_text("id,email,edition,team\n" + "".join(rows))


def people_of(store, edition, table="current_people"):
    return store.value(f"SELECT COUNT(*) FROM {table} WHERE memberships LIKE '%edition/e{edition}e%'")


def assert_in_force(site, edition, syncs):
    teams, store = teams_of(edition), site.store
    assert people_of(store, edition) == store.value("SELECT COUNT(*) FROM current_people") == PEOPLE
    assert store.value("SELECT COUNT(*) FROM audit WHERE event = 'synced'") == syncs
    attributes = site.api("GET", "/directory/attributes?dimension=team").json()["items"]
    assert {each["name"]: each["active"] for each in attributes} == Counter(f"team/{team}" for team in teams.values())
    members = site.api("GET", "/directory/rulesets/team.red/members?limit=1000").json()["items"]
    assert sorted(each["email"] for each in members) == sorted(email for email in teams if teams[email] == "red")

    def is_judged_so():
        return all((site.visit(email).status == 200) == (teams[email] == "red") for email in list(teams)[:3])

    eventually(is_judged_so, f"the teams of edition {edition} to count")


@on_both_stores
@by_both
def test_a_sync_is_wholly_old_or_wholly_new(site, store, begin):
    publish(site, 0)
    site.serve(WIKI + DIRECTORY)
    site.command("directory", "sync")
    random, in_force, syncs, kills = Random(SEED), 0, 1, Counter()
    assert_in_force(site, in_force, syncs)

    for edition in count(1):
        if kills.total() == SYNC_KILLS:
            break
        assert edition < SYNC_KILLS + MOST_MISSES, f"too few syncs were caught under way: {kills}"
        publish(site, edition)
        moment, delay = [
            (store.is_being_written, random.uniform(0, 0.1)),
            (lambda edition=edition: store.can_be_read() and people_of(store, edition, "people"), 0),
            (lambda edition=edition: store.can_be_read() and people_of(store, edition), 0),
        ][kills.total() % 3]
        work = begin(site, "/directory/sources/hr/sync", ("directory", "sync"))
        was_killed, was_acknowledged = kill_at(work, moment, 0.005, delay)
        with store.locked():
            is_new, written = people_of(store, edition) > 0, people_of(store, edition, "people")
        assert is_new or not was_acknowledged
        in_force, syncs = (edition, syncs + 1) if is_new else (in_force, syncs)
        assert_in_force(site, in_force, syncs)
        if was_killed:
            kills["in force" if is_new else "half written" if written else "begun"] += 1
    print(kills)
    assert kills["half written"] and kills["in force"], kills

    publish(site, edition)
    site.command("directory", "sync")
    assert_in_force(site, edition, syncs + 1)
    assert store.value("SELECT COUNT(*) FROM people") == PEOPLE
    store.assert_sound()
