"""Runs nginx and Caddy, set up as oauth2-proxy's documentation says, before doorward on its imported file."""

import re
from contextlib import ExitStack
from dataclasses import dataclass
from urllib.parse import parse_qsl, quote, urljoin, urlsplit

import pytest
from fronts import CADDY_OFFLINE, Environment
from harness.binary import DOORWARD
from harness.browser import Browser
from harness.client import PAGE
from harness.commands import execute
from harness.mocks import App, MockServer
from harness.waiting import until

HOSTS = ["auth.localhost", "wiki.localhost", "app.localhost", "docs.localhost"]
OAUTH2_PROXY = """
http_address = "127.0.0.1:{site.doorward.port}"
reverse_proxy = true
provider = "oidc"
provider_display_name = "Corp"
oidc_issuer_url = "{site.provider.issuer}"
client_id = "doorward"
client_secret = "for-the-mock-provider"
redirect_url = "https://auth.localhost/oauth2/callback"
cookie_secret = "0123456789abcdef"
cookie_domains = [".localhost"]
whitelist_domains = [".localhost", "intranet.example"]
email_domains = ["example.com"]
allowed_groups = ["staff"]
set_xauthrequest = true
skip_provider_button = {skips_button}
upstreams = ["static://202"]
"""
# oauth2-proxy holds nobody, so this is added to the import.
PARTNERS = """
[[policies.imported.rules]]
name = "partners"
action = "require_approval"
all = [{ claim = "email", email_domain = "partner.example" }]
"""
IDENTITY = {
    "X-Auth-Request-User": "ada",
    "X-Auth-Request-Email": "ada@example.com",
    "X-Auth-Request-Groups": "staff,wiki",
    "X-Auth-Request-Preferred-Username": "lovelace",
}
ADA = {"email": "ada@example.com", "groups": ["staff", "wiki"], "preferred_username": "lovelace"}

NGINX_SERVER = """
server {{
    listen 127.0.0.1:{site.port} ssl;
    server_name {host};
    ssl_certificate {site.folder}/site.pem;
    ssl_certificate_key {site.folder}/site.key;
    {locations}
}}
"""
NGINX_PAGES = """
location /oauth2/ {{
    proxy_pass {doorward};
    proxy_set_header Host $host;
    proxy_set_header X-Real-IP $remote_addr;
    proxy_set_header X-Auth-Request-Redirect $request_uri;
}}
"""
NGINX_GUARDED = """
location = {check} {{
    proxy_pass {doorward}/oauth2/auth{query};
    proxy_pass_request_body off;
    proxy_set_header Content-Length "";
    proxy_set_header Host $host;
    proxy_set_header X-Real-IP $remote_addr;
    proxy_set_header X-Forwarded-Uri $request_uri;
}}
location {path} {{
    auth_request {check};
    error_page 401 {signed_out};
    auth_request_set $renewed $upstream_http_set_cookie;
    add_header Set-Cookie $renewed;
    {copies}
    proxy_pass {app};
}}
"""
CADDY_SITE = """
auth.localhost, wiki.localhost, app.localhost {{
	tls {site.folder}/site.pem {site.folder}/site.key
	handle /oauth2/* {{
		reverse_proxy {doorward} {{
			header_up X-Real-IP {{remote_host}}
			header_up X-Forwarded-Uri {{uri}}
		}}
	}}
{guarded}
}}
"""
CADDY_GUARDED = """
	handle {path} {{
		forward_auth {doorward} {{
			uri /oauth2/auth{query}
			header_up X-Real-IP {{remote_host}}
			copy_headers {copies}
			@signed-out status 401
			handle_response @signed-out {{
				redir * /oauth2/sign_in?rd={{scheme}}://{{host}}{{uri}}
			}}
		}}
		reverse_proxy {app}
	}}
"""
LEADS = "?allowed_groups=leads,owners"


class Migrated(Environment):
    """Its URLs name no port, as on port 443, because nginx's `$host` would drop one."""

    def __init__(self, name, skips_button, folder, stack):
        super().__init__(folder, stack)
        self.app = stack.enter_context(MockServer(App))
        theirs = folder / "oauth2-proxy.cfg"
        theirs.write_text(OAUTH2_PROXY.format(site=self, skips_button=str(skips_button).lower()))
        hosts = (f"--host={host}" for host in HOSTS)
        self.imported = execute(DOORWARD, "import", "oauth2-proxy", theirs, *hosts).stdout
        self.config.write_text(self.imported + PARTNERS)
        self.start_doorward()
        addresses = {
            "doorward": f"http://127.0.0.1:{self.doorward.port}",
            "app": self.app.url,
        }
        (self.start_behind_nginx if name == "nginx" else self.start_behind_caddy)(addresses)

    def start_behind_nginx(self, addresses):
        copies = "".join(
            f"auth_request_set $id{n} $upstream_http_{name.lower().replace('-', '_')}; proxy_set_header {name} $id{n};"
            for n, name in enumerate(IDENTITY)
        )

        def guarded(signed_out, check="/oauth2/auth"):
            usual = addresses | {"signed_out": signed_out, "copies": copies}
            # auth_request takes no query, so each set of parameters needs a location.
            leads = NGINX_GUARDED.format(path="/leads/", check="/check-leads", query=LEADS, **usual)
            return leads + NGINX_GUARDED.format(path="/", check=check, query="", **usual)

        def redirecting(page, **settings):
            named = f"location @sign_in {{ return 302 {page}?rd=https://$host$request_uri; }}"
            return guarded("= @sign_in", **settings) + named

        pages = NGINX_PAGES.format(**addresses)
        (advised,) = re.findall(r"^#\s+nginx:\s+(.*)$", self.imported, re.MULTILINE)
        hosts = {
            "auth.localhost": pages,
            "wiki.localhost": pages + guarded("=403 /oauth2/sign_in"),
            "app.localhost": pages + redirecting("https://$host/oauth2/sign_in"),
            # This one relied on the shared cookie, and left /oauth2/ to auth.localhost.
            "docs.localhost": advised + redirecting("https://auth.localhost/oauth2/start", check="/check"),
        }
        servers = (NGINX_SERVER.format(site=self, host=host, locations=locations) for host, locations in hosts.items())
        self.start_nginx(self.port, "".join(servers))

    def start_behind_caddy(self, addresses):
        guarded = "".join(
            CADDY_GUARDED.format(path=path, query=query, copies=" ".join(IDENTITY), **addresses)
            for path, query in (("/leads/*", LEADS), ("", ""))
        )
        file = self.folder / "Caddyfile"
        file.write_text(
            CADDY_OFFLINE.format(port=self.port) + CADDY_SITE.format(site=self, guarded=guarded, **addresses)
        )
        self.start(self.port, "caddy", "run", "--adapter", "caddyfile", "--config", file)


class Visitor(Browser):
    """Presses the sign-in button too."""

    max_steps = 12

    def ask(self, url, headers=PAGE, body=None):
        return self.request(url, headers, body)

    def visit(self, url, signs_in=True):
        """Returns the last answer, or None on coming to the provider without signing in."""
        return self.navigate(url, stop=None if signs_in else "/authorize")

    def next_step(self, answer):
        if step := super().next_step(answer):
            return step
        if b"Corp</" in answer.body and "X-Doorward-Outcome" not in answer.headers:
            return answer.find(r'href="([^"]*provider=[^"]*)"'), None
        return None

    def authorize(self, url):
        asked = dict(parse_qsl(urlsplit(url).query))
        assert asked["redirect_uri"] == "https://auth.localhost/oauth2/callback"
        return super().authorize(url)

    def trips_to_provider(self):
        return sum(url.startswith(self.front.provider.issuer) for url in self.trail)


@dataclass(frozen=True)
class Form:
    proxy: str
    host: str
    skips_button: bool = False


FORMS = {
    "nginx-error-page": Form("nginx", "wiki"),
    "nginx-redirect": Form("nginx", "app"),
    "nginx-advised-lines": Form("nginx", "docs"),
    "nginx-no-button": Form("nginx", "app", skips_button=True),
    "caddy": Form("caddy", "wiki"),
}


@pytest.fixture(scope="module")
def fronts(tmp_path_factory):
    with ExitStack() as stack:
        kinds = dict.fromkeys((form.proxy, form.skips_button) for form in FORMS.values())
        yield {kind: Migrated(*kind, tmp_path_factory.mktemp(kind[0]), stack) for kind in kinds}


@pytest.fixture(params=FORMS.values(), ids=list(FORMS))
def form(request):
    return request.param


@pytest.fixture
def front(fronts, form):
    front = fronts[form.proxy, form.skips_button]
    front.app.seen.clear()
    return front


@pytest.fixture
def site(form):
    return f"https://{form.host}.localhost"


@pytest.fixture
def other_site(form):
    return "https://docs.localhost" if form.host == "app" else "https://app.localhost"


@pytest.fixture
def ada(front, site):
    visitor = Visitor(front, **ADA)
    answer = visitor.visit(f"{site}/")
    assert answer.status == 200, answer.body
    front.app.seen.clear()
    return visitor


def test_sign_in_returns_to_the_deep_link(front, site):
    visitor, target = Visitor(front, **ADA), "/pages/deep?x=1"
    assert visitor.visit(site + target, signs_in=False) is None and not front.app.seen
    assert visitor.visit(site + target).json() == {"method": "GET", "target": target}
    assert visitor.trail[-1] == site + target


def test_the_error_page_form_answers_in_place_and_keeps_every_escape(fronts):
    # The other forms put the target in `rd` unescaped, and so lose what follows an ampersand.
    visitor, target = Visitor(fronts["nginx", False], **ADA), "/pages/a%20b%2Fc?x=1&y=%2F%26&z=3"
    for body in (None, b"x" * 2000):
        page = visitor.ask(f"https://wiki.localhost{target}", body=body)
        assert (page.status, page.headers.get_content_type()) == (403, "text/html") and b"Corp" in page.body
    assert visitor.visit(f"https://wiki.localhost{target}").json()["target"] == target


def test_the_app_learns_who_it_is(front, site, ada):
    for sent in ({}, dict.fromkeys(IDENTITY, "forged")):
        assert ada.ask(f"{site}/", sent).status == 200
        assert {name: front.app.seen[-1].headers.get_all(name) for name in IDENTITY} == {
            name: [value] for name, value in IDENTITY.items()
        }


def test_a_claim_that_is_missing_cannot_be_forged(front, site):
    visitor = Visitor(front, email="bob@example.com", groups=["staff"])
    assert visitor.visit(f"{site}/").status == 200
    assert visitor.ask(f"{site}/", dict.fromkeys(IDENTITY, "forged")).status == 200
    headers = front.app.seen[-1].headers
    assert headers["X-Auth-Request-User"] == "bob" and "forged" not in str(headers)


def test_forged_headers_admit_nobody(front, site, ada):
    assert Visitor(front).ask(f"{site}/", PAGE | IDENTITY).status in (302, 403)
    assert not front.app.seen
    assert ada.ask(f"{site}/", PAGE | IDENTITY).status == 200


def test_a_body_arrives_whole(front, site, ada):
    assert ada.ask(f"{site}/upload", {}, b"x" * 200_000).status == 200
    assert front.app.seen[-1].body == b"x" * 200_000


def test_auth_and_userinfo_answer_as_before(front, site, ada):
    for page in ("auth", "userinfo"):
        assert Visitor(front).ask(f"{site}/oauth2/{page}").status == 401
    answer = ada.ask(f"{site}/oauth2/auth")
    assert (answer.status, answer.body, answer.headers["GAP-Auth"]) == (202, b"", "ada@example.com")
    assert ada.ask(f"{site}/oauth2/userinfo").json() == {
        "user": "ada",
        "email": "ada@example.com",
        "groups": ["staff", "wiki"],
        "preferredUsername": "lovelace",
    }


def test_one_sign_in_serves_a_second_host(front, other_site, ada):
    assert ada.visit(f"{other_site}/second?x=1").json()["target"] == "/second?x=1"
    assert (ada.trail[-1], ada.trips_to_provider()) == (f"{other_site}/second?x=1", 0)
    assert front.app.seen[-1].headers["X-Auth-Request-User"] == "ada"


@pytest.mark.parametrize(
    ("email", "groups"),
    [("eve@elsewhere.example", ["staff"]), ("ian@example.com", ["interns"])],
    ids=["domain", "group"],
)
def test_a_rejected_user_sees_their_page(front, site, email, groups):
    visitor = Visitor(front, email=email, groups=groups)
    for trips in (1, 0):
        page = visitor.visit(f"{site}/pages/deep")
        assert (page.status, page.headers["X-Doorward-Outcome"]) == (403, "reject")
        assert page.headers.get_content_type() == "text/html" and email.encode() in page.body
        assert visitor.trips_to_provider() == trips
    assert not front.app.seen
    assert Visitor(front, **ADA).visit(f"{site}/pages/deep").status == 200


def test_a_held_user_sees_their_page_and_is_approved(front, form, site):
    email = f"pat-{form.host}@partner.example"
    visitor = Visitor(front, email=email)
    for trips in (1, 0):
        page = visitor.visit(f"{site}/pages/deep")
        assert (page.status, page.headers["X-Doorward-Outcome"]) == (403, "require_approval")
        assert page.headers.get_content_type() == "text/html" and visitor.trips_to_provider() == trips
    assert not front.app.seen
    (request,) = until(lambda: front.command("requests", "list"), "the request")
    front.command("requests", "approve", str(request["id"]))
    until(lambda: visitor.ask(f"{site}/pages/deep").status == 200, "the approval to count")
    assert front.app.seen[-1].headers["X-Auth-Request-Email"] == email


def test_reloading_the_held_page_after_approval_leads_to_the_app(front, form, site):
    visitor = Visitor(front, email=f"kim-{form.host}@partner.example")
    assert visitor.visit(f"{site}/pages/deep").status == 403
    shown_at = visitor.trail[-1]
    (request,) = until(lambda: front.command("requests", "list"), "the request")
    front.command("requests", "approve", str(request["id"]))
    until(lambda: visitor.ask(f"{site}/oauth2/auth").status == 202, "the approval to count")
    assert visitor.visit(shown_at).json()["target"] == "/pages/deep"


def test_allowed_groups_narrows_one_location(front, site, ada):
    assert ada.visit(f"{site}/leads/plan").status == 403
    assert len(ada.trail) == 1 and not front.app.seen
    assert ada.ask(f"{site}/leads/plan?allowed_groups=staff").status == 403
    assert ada.ask(f"{site}/").status == 200
    owner = Visitor(front, email="olga@example.com", groups=["staff", "owners"])
    assert owner.visit(f"{site}/leads/plan").json()["target"] == "/leads/plan"


def test_sign_out_ends_the_session_on_every_host(front, site, other_site, ada):
    assert ada.visit(f"{other_site}/").status == 200
    copy = Visitor(front)
    copy.jars = {host: dict(jar) for host, jar in ada.jars.items()}
    assert [copy.ask(f"{each}/oauth2/auth").status for each in (site, other_site)] == [202, 202]
    answer = ada.ask(f"{site}/oauth2/sign_out?rd=/goodbye")
    assert (answer.status, urljoin(site, answer.headers["Location"])) == (302, f"{site}/goodbye")
    front.app.seen.clear()
    for each in (site, other_site):
        assert copy.ask(f"{each}/oauth2/auth").status == 401
        assert ada.visit(f"{each}/", signs_in=False) is None
    assert not front.app.seen
    assert ada.visit(f"{site}/").status == 200


def test_sign_out_at_the_central_host_reaches_the_app(site, ada):
    assert ada.ask("https://auth.localhost/oauth2/sign_out").status == 302
    assert ada.visit(f"{site}/", signs_in=False) is None


@pytest.mark.parametrize(("host", "is_followed"), [("intranet.example", True), ("elsewhere.example", False)])
def test_sign_out_leads_to_whitelisted_hosts_only(site, ada, host, is_followed):
    answer = ada.ask(f"{site}/oauth2/sign_out?rd={quote(f'https://{host}/bye', safe='')}")
    assert answer.status == 302
    assert (host in answer.headers["Location"]) == is_followed
