"""The manual is sound: its links lead somewhere, its configurations load, and its generated pages are up to date."""

import os
import re
import shutil
import subprocess
import sys
from base64 import b64encode
from pathlib import Path

import pytest
from harness.binary import DOORWARD

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
MANUAL = sorted(DOCS.rglob("*.md"))
HOW_TOS = sorted(DOCS.glob("how-to/*.md"))
# A block after a paragraph that ends with "`NAME`:" is a file that the reader writes.
FILE = re.compile(r"`([\w./-]+)`:\n\n```\w*\n(.*?)^```", re.MULTILINE | re.DOTALL)
SECRET = b64encode(bytes(range(33))).decode()
# The secrets that must have a certain form, by the end of the variable's name.
SECRETS = {
    "WEBHOOK_SECRET": f"whsec_{SECRET}",
    "STORE": "postgres://doorward@db.example.com/doorward",
    "URL": "https://hooks.example.com/doorward",
}
METADATA = """<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="https://id.example.com/saml">
<IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
<KeyDescriptor use="signing"><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#">
<X509Data><X509Certificate>{certificate}</X509Certificate></X509Data>
</KeyInfo></KeyDescriptor>
<SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect" Location="https://id.example.com/sso"/>
</IDPSSODescriptor>
</EntityDescriptor>"""


def name_of(page):
    return str(page.relative_to(ROOT))


def read_prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def find_anchors(page):
    anchors = set()
    for heading in re.findall(r"^#+ (.*)", read_prose(page), flags=re.MULTILINE):
        anchor = stem = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
        repeats = 0
        while anchor in anchors:
            repeats += 1
            anchor = f"{stem}-{repeats}"
        anchors.add(anchor)
    return anchors


def find_links(page):
    """Returns the file and the anchor of each link within the repository."""
    prose = re.sub(r"`[^`]*`", "code", read_prose(page))
    links = re.findall(r"\]\((?!https?:|\))([^)#]*)#?([^)]*)\)", prose)
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in links]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize("page", [ROOT / "README.md", ROOT / "SECURITY.md", *MANUAL], ids=name_of)
def test_each_link_leads_somewhere(page):
    broken = [
        f"{target}#{anchor}"
        for target, anchor in find_links(page)
        if not target.exists() or (anchor and anchor not in find_anchors(target))
    ]
    assert broken == []


@pytest.mark.parametrize("page", MANUAL, ids=name_of)
def test_each_link_works_in_the_book_too(page):
    """The book has nothing from outside docs/ and no page for SUMMARY.md, and it renames README.md."""
    absent = set() if page.name == "SUMMARY.md" else {DOCS / "SUMMARY.md", DOCS / "README.md"} - {page}
    assert [target for target, _ in find_links(page) if target in absent or not target.is_relative_to(DOCS)] == []


def test_the_summary_lists_each_page_once():
    summary = DOCS / "SUMMARY.md"
    assert sorted([summary, *(target for target, _ in find_links(summary))]) == MANUAL


@pytest.mark.skipif(not shutil.which("mdbook"), reason="needs mdbook")
def test_the_book_builds_without_a_warning(tmp_path):
    assert run("mdbook", "build", "--dest-dir", tmp_path, ROOT, env=os.environ | {"MDBOOK_LOG": "warn"}) == ""
    assert (tmp_path / "tutorial.html").exists()


@pytest.fixture(scope="module")
def key_pair(tmp_path_factory):
    """A certificate for *.example.com and its key, by the suffix of the files that hold them."""
    folder = tmp_path_factory.mktemp("key_pair")
    request = "openssl req -x509 -newkey rsa:2048 -noenc -days 365 -subj /CN=example.com -out pem -keyout key"
    run(*request.split(), "-addext", "subjectAltName=DNS:*.example.com", cwd=folder)
    return {suffix: (folder / suffix).read_text() for suffix in ("pem", "key")}


@pytest.mark.parametrize("page", HOW_TOS, ids=name_of)
def test_the_configuration_of_each_how_to_is_valid(page, key_pair, tmp_path):
    shown = FILE.findall(page.read_text())
    [configuration] = [text for name, text in shown if name == "doorward.toml"]
    certificate = "".join(key_pair["pem"].splitlines()[1:-1])
    files = {name: key_pair[suffix] for name, suffix in re.findall(r'"([^"]+\.(pem|key))"', configuration)}
    files |= {"idp-metadata.xml": METADATA.format(certificate=certificate), **dict(shown)}
    for name, text in files.items():
        path = tmp_path / name
        if path.resolve().is_relative_to(tmp_path.resolve()):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
    secrets = {
        name: next((value for ending, value in SECRETS.items() if name.endswith(ending)), SECRET)
        for name in re.findall(r'env = "(\w+)"', configuration)
    }
    assert "warning" not in run(DOORWARD, "check", cwd=tmp_path, env=secrets)


def test_the_generated_pages_are_up_to_date(tmp_path):
    run(sys.executable, "-m", "tools.reference", "--doorward", DOORWARD.resolve(), "--output", tmp_path, cwd=ROOT)
    pages = {page.name: page.read_text() for page in tmp_path.iterdir()}
    assert pages
    stale = [name for name, text in pages.items() if text != (DOCS / "reference" / name).read_text()]
    assert stale == [], "run: python3 -m tools.reference"


def test_each_defence_names_a_test_that_exists():
    references = re.findall(r"`([a-z][\w/.]*)::(\w+)`", (DOCS / "security.md").read_text())
    assert len(references) > 100
    for file, name in references:
        source = ROOT / (file if "/" in file else f"tests/e2e/{file}.rs")
        assert re.search(rf"(fn|def) {name}\(", source.read_text()), f"{file}::{name}"
