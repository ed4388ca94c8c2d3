"""Generates a seeded company: its people as a CSV file, and up to 1,000 rulesets that suit it at any size."""

import csv
from collections.abc import Callable, Iterator
from pathlib import Path
from random import Random

Person = dict[str, str]
# Is given each person and their number, and returns their row, or None to leave them out.
Edit = Callable[[int, Person], Person | None]

# These are the provider's accounts, by their place in the file. No ruleset names them as a manager.
ACCOUNTS = {900: "engineer", 901: "seller", 902: "mover"}
DIMENSIONS = ["division", "department", "site", "employment"]
DIVISIONS, DEPARTMENTS, SITES, COST_CENTRES = 10, 200, 40, 500
EMPLOYMENT = ["Employee"] * 7 + ["Contractor"] * 2 + ["Intern"]
LEVELS = ("Junior", "Associate", "Senior", "Staff", "Principal")
JOBS = ("Engineer", "Analyst", "Designer", "Accountant", "Recruiter", "Counsel", "Buyer", "Seller", "Writer", "Planner")
YEARS = range(2005, 2026)
PERCENT_OF_RULESETS = {
    "department": 20,
    "office": 15,
    "job": 10,
    "budget": 10,
    "tenure": 5,
    "team": 15,
    "line": 10,
    "app": 10,
    "suite": 5,
}


def unchanged(_number: int, person: Person) -> Person:
    return person


def one_percent(number: int, person: Person) -> Person:
    """Of every thousand, one leaves, and nine move to another job, site and manager."""
    if number % 100 != 99:
        return person
    if number % 1000 == 999:
        return {**person, "status": "terminated"}
    return {**person, **_post(number, Random(-number))}


def renumbered(number: int, person: Person) -> Person:
    """Changes every record, and no membership."""
    return {**person, "phone": f"y{number:06}"}


def write_people(path: Path, count: int, edit: Edit = unchanged) -> None:
    """Writes row by row, since a child's peak memory starts from its parent's. A smaller file begins a larger one."""
    with path.open("w", newline="") as file:
        sheet = csv.DictWriter(file, list(_person(0)))
        sheet.writeheader()
        sheet.writerows(filter(None, (edit(number, _person(number)) for number in range(count))))


def settings(people: Path, hundreds: int) -> str:
    """Configures the source, which only a command syncs, and that many hundred rulesets."""
    source = f"""
[sources.hr]
type = "file"
path = "{people}"
every = false
fields = {{ manager = "managerId", state = "status" }}
dimensions = {DIMENSIONS}
"""
    return source + "".join(
        f"[rulesets.{name}]\nrules = [{', '.join(rules)}]\n" + ('grace = "7d"\n' if number % 4 == 0 else "")
        for number, (name, rules) in enumerate(_rulesets(Random(0), hundreds))
    )


def _person(number: int) -> Person:
    random = Random(number)
    return {
        "id": str(number),
        "email": _address(number),
        "name": f"Person {number:06}",
        "phone": f"x{number:06}",
        "employment": random.choice(EMPLOYMENT),
        "hired": f"{random.choice(YEARS)}-{random.randint(1, 12):02}-{random.randint(1, 28):02}",
        "status": "active",
        **_post(number, random),
    }


def _post(number: int, random: Random) -> Person:
    """A manager comes earlier in the file, and has about seven reports."""
    department = random.randrange(DEPARTMENTS)
    return {
        "managerId": str(random.randint(number // 10, number // 5)) if number else "",
        "division": f"Division {department % DIVISIONS}",
        "department": f"Department {department}",
        "site": f"Site {random.randrange(SITES)}",
        "title": f"{random.choice(LEVELS)} {random.choice(JOBS)}",
        "costCentre": f"CC{random.randrange(COST_CENTRES):03}",
    }


def _address(number: int) -> str:
    return f"{ACCOUNTS.get(number, f'person{number:06}')}@example.com"


def _rulesets(random: Random, hundreds: int) -> Iterator[tuple[str, list[str]]]:
    """The managers whom they name are near the top, and so are in a file of any size from 1,000 people."""

    def numbers(kind: str) -> range:
        return range(PERCENT_OF_RULESETS[kind] * hundreds)

    def having(dimension: str, values: int) -> str:
        return f'{{ attribute = "{dimension}/{dimension}-{random.randrange(values)}" }}'

    def claim(name: str, comparison: str) -> str:
        return f'{{ source = "hr", claim = "{name}", {comparison} }}'

    def every(*conditions: str) -> str:
        return f"{{ all = [{', '.join(conditions)}] }}"

    def some(*conditions: str) -> str:
        return f"{{ any = [{', '.join(conditions)}] }}"

    def member(kind: str) -> str:
        return f'{{ ruleset = "{kind}-{random.choice(numbers(kind))}" }}'

    for number in numbers("department"):
        own = every(f'{{ attribute = "department/department-{number}" }}')
        yield f"department-{number}", [own, every(f'{{ user = "{_address(random.randrange(10_000))}" }}')]
    for number in numbers("office"):
        sites = some(*(having("site", SITES) for _ in range(4)))
        yield f"office-{number}", [every(having("division", DIVISIONS), sites)]
    for number in numbers("job"):
        job = claim("title", f'ends_with = "{random.choice(JOBS)}"')
        level = claim("title", f'starts_with = "{random.choice(LEVELS)}"')
        yield f"job-{number}", [every(job, having("division", DIVISIONS)), every(level, having("site", SITES))]
    for number in numbers("budget"):
        centres = [f"CC{centre:03}" for centre in random.sample(range(COST_CENTRES), 10)]
        yield f"budget-{number}", [every(claim("costCentre", f"any_of = {centres}"))]
    for number in numbers("tenure"):
        hired = claim("hired", f"less_than = {random.choice(YEARS)}-07-01")
        yield f"tenure-{number}", [every(hired, having("division", DIVISIONS))]
    for number in numbers("team"):
        yield f"team-{number}", [every(f'{{ manager = "{_address(random.randrange(min(ACCOUNTS)))}" }}')]
    for number in numbers("line"):
        yield f"line-{number}", [every(f'{{ manager = "{_address(number)}", indirect = true }}')]
    for number in numbers("app"):
        groups = some(member("department"), member("office"), member("job"), member("team"))
        yield f"app-{number}", [every(groups, '{ not = { attribute = "employment/contractor" } }')]
    for number in numbers("suite"):
        yield f"suite-{number}", [some(member("app"), member("app")), every(member("budget"))]
