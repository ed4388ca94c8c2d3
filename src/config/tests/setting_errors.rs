//! The line and the help text for each kind of wrong setting.

use super::{VALID, only_error};

#[test]
fn each_wrong_setting_gives_its_line_and_its_help() {
    for (right, wrong, line, help) in [
        ("listen =", "listn =", 2, "did you mean `listen`?"),
        ("127.0.0.1:8443", "localhost", 2, "like \"127.0.0.1:8443\""),
        ("https://auth", "http://auth", 3, "use https://"),
        (".com:8443", ".com/sso", 3, "with no path"),
        ("[tls]", "threads = 0\n[tls]", 4, "from 1 to 1024"),
        ("[tls]", "prefix = '/'\n[tls]", 4, "like \"/.doorward\""),
        ("[tls]", "secret = 'short'\n[tls]", 4, "openssl rand"),
        (
            "[tls]",
            "trusted_proxies = ['10.0.0.0/40']\n[tls]",
            4,
            "CIDR range",
        ),
        (
            "[tls]",
            "[session]\nlifetime = 12\n[tls]",
            5,
            "with its unit",
        ),
        ("[tls]", "[sesion]\n[tls]", 4, "did you mean `session`?"),
        ("off = true", "off = true\ncert = 'a'", 6, "remove it"),
        ("\"oidc\"", "\"oicd\"", 7, "did you mean `oidc`?"),
        ("https://id", "http://id", 8, "only on loopback"),
        (
            "id.example.com",
            "id.example.com/.well-known/openid-configuration",
            8,
            "issuer = \"https://id.example.com\"",
        ),
        ("client_id = \"doorward\"", "", 6, "add the client id"),
        ("\"doorward\"", "12345", 9, "text in quotes"),
        (
            "\"hunter2\"",
            "{ env = 'DOORWARD_UNSET' }",
            10,
            "set DOORWARD_UNSET",
        ),
        ("\"hunter2\"", "{ file = 'absent' }", 10, "check the path"),
        (
            "\"wiki.example.com\"",
            "'https://wiki.example.com'",
            12,
            "no scheme",
        ),
        (
            "\"wiki.example.com\"",
            "'app*.example.com'",
            12,
            "with no scheme or path",
        ),
        (
            "upstream",
            "origin = 'https://other.example.com'\nupstream",
            13,
            "same name",
        ),
        (
            "upstream",
            "origin = 'http://wiki.example.com'\nupstream",
            13,
            "use https://",
        ),
        (
            "upstream",
            "path = '/a/*'\nupstream",
            13,
            "covers everything below",
        ),
        (
            "upstream",
            "path = '/.doorward/x'\nupstream",
            13,
            "another path",
        ),
        (
            "upstream",
            "providers = ['crop']\nupstream",
            13,
            "did you mean `corp`?",
        ),
        (":3000", ":3000/app", 13, "with no path"),
        ("\"http://127.0.0.1:3000\"", "[]", 13, "add an address"),
        ("http://127.0.0.1:3000", "unix:", 13, "unix:///run/app.sock"),
        (
            "upstream",
            "upstream_cert = 'a'\nupstream",
            13,
            "use https://",
        ),
        (
            "upstream",
            "timeouts.reed = '1s'\nupstream",
            13,
            "did you mean `read`?",
        ),
        (
            "upstream",
            "preset = 'graphana'\nupstream",
            13,
            "did you mean `grafana`?",
        ),
        (
            "upstream",
            "headers.Host = 'a'\nupstream",
            13,
            "`upstream_host`",
        ),
        (
            "upstream",
            "headers.X-A = \"a\\nb\"\nupstream",
            13,
            "on one line",
        ),
        (
            "upstream",
            "headers.X-A = false\nupstream",
            13,
            "check the spelling",
        ),
        (
            "policy = \"staff\"",
            "public = true\nheaders.X-A.from = 'email'",
            15,
            "remove `public = true`",
        ),
        ("[tls]", "hsts = true\n[tls]", 4, "with its unit"),
        ("[tls]", "[limits]\nheader_bytes = 1\n[tls]", 5, "from 1024"),
        (
            "[tls]",
            "[oauth2_proxy]\nprovider = 'crop'\n[tls]",
            5,
            "did you mean `corp`?",
        ),
        ("policy = \"staff\"", "", 11, "or public = true"),
        (
            "policy = \"staff\"",
            "public = false",
            11,
            "or public = true",
        ),
        (
            "policy = \"staff\"",
            "policy = 'staff'\npublic = true",
            14,
            "remove it",
        ),
        (
            "[policies",
            "[routes.z]\nhost = 'WIKI.example.com'\npublic = true\nupstream = 'http://a'\n[policies",
            15,
            "change `host`",
        ),
        (
            "[policies.staff]",
            "[policies.staff]\notherwise = 'allow'",
            16,
            "approve, reject, require_approval",
        ),
        (
            "[policies",
            "path = '/a'\n[routes.z]\nhost = 'wiki.example.com'\npath = '/A'\npublic = true\nupstream = 'http://a'\n[policies",
            16,
            "change `host` or `path`",
        ),
        (
            "[policies.staff]",
            "[policies.staff.rules]",
            15,
            "double brackets",
        ),
        (
            "[policies.staff]",
            "[policies.staff]\n[lists.a]\ntype = 'siret'\nvalues = [\n'1']",
            19,
            "14 digits",
        ),
        ("type =", "type\u{a0}=", 7, "no-break space"),
        ("[server]", "```toml\n[server]", 1, "Markdown"),
        ("\"oidc\"", "“oidc”", 7, "straight \"quotes\""),
    ] {
        let report = only_error(&VALID.replacen(right, wrong, 1));
        assert!(
            report.starts_with(&format!("doorward.toml:{line}:")) && report.contains(help),
            "{wrong}:\n{report}"
        );
    }
}
