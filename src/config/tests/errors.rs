use super::{VALID, load};

/// The one fault of a file, as it is printed.
#[track_caller]
fn fault(text: &str) -> String {
    let diagnostics = load(text)
        .err()
        .unwrap_or_else(|| panic!("this was accepted:\n{text}"));
    assert_eq!(diagnostics.0.len(), 1, "{diagnostics}");
    diagnostics.to_string()
}

fn with_condition(condition: &str) -> String {
    format!("{VALID}rules = [{{ action = 'approve', all = [{condition}] }}]")
}

#[test]
fn a_fault_is_shown_in_its_line() {
    let expected = "doorward.toml:14:10: error: there is no `stuff` among the policies
   14 | policy = \"stuff\"
      |          ^^^^^^^
      = help: did you mean `staff`? (or define [policies.stuff])

";
    assert_eq!(fault(&VALID.replace("\"staff\"", "\"stuff\"")), expected);
}

#[test]
fn each_wrong_setting_gives_its_line_and_its_cure() {
    for (right, wrong, line, cure) in [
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
        let report = fault(&VALID.replacen(right, wrong, 1));
        assert!(
            report.starts_with(&format!("doorward.toml:{line}:")) && report.contains(cure),
            "{wrong}:\n{report}"
        );
    }
}

#[test]
fn each_wrong_rule_gives_its_cure() {
    for (condition, cure) in [
        ("", "add one"),
        ("{ any = [] }", "add one"),
        ("{ claim = 'a' }", "write it like"),
        ("{ equals = 'a' }", "add claim ="),
        ("{ claim = 'a', equal = 'b' }", "did you mean `equals`?"),
        (
            "{ claim = 'a', equals = 'b', contains = 'c' }",
            "its own { }",
        ),
        (
            "{ claim = 'a', not = { claim = 'b', present = true } }",
            "its own { }",
        ),
        ("{ claim = 'a', equals = ['b'] }", "`any_of`"),
        ("{ claim = 'a', contains = '' }", "give it a value"),
        ("{ claim = 'a', matches = 'a)|(b' }", "correct it"),
        ("{ claim = 'a', matches = '(a{999}){999}' }", "correct it"),
        ("{ claim = 'a', any_of = 'teams' }", "define [lists.teams]"),
        (
            "{ claim = 'a', email_domain = '@example.com' }",
            "like \"example.com\"",
        ),
        ("{ claim = 'a', email_domain = [] }", "add one"),
        ("{ claim = 'a', at_least = '3' }", "without quotes"),
        ("{ claim = 'a', at_least = nan }", "without quotes"),
        ("{ claim = 'a', at_least = 09:00:00 }", "without quotes"),
    ] {
        let report = fault(&with_condition(condition));
        assert!(
            report.starts_with("doorward.toml:16:") && report.contains(cure),
            "{condition}:\n{report}"
        );
    }
    let rules = |first, second| {
        let rule = |extra| {
            format!(
                "[[policies.staff.rules]]\naction = 'approve'\nall = [{{ claim = 'a', present = true }}]\n{extra}\n"
            )
        };
        format!("{VALID}{}{}", rule(first), rule(second))
    };
    assert!(
        fault(&rules("priority = 1", "priority = 1"))
            .contains("23:12: error: priority 1 is already taken by `rule 1`")
    );
    assert!(fault(&rules("priority = 1", "")).contains("20:1: error: this rule has no `priority`"));
    assert!(fault(&rules("", "any = []")).contains("not both"));
    assert!(load(&rules("priority = 1", "priority = -1")).is_ok());
}

#[test]
fn limits_hold_at_their_value_and_not_past_it() {
    let leaf = "{ claim = 'a', present = true }";
    let nested = |depth| {
        with_condition(
            &(1..depth).fold(leaf.to_owned(), |inner, _| format!("{{ any = [{inner}] }}")),
        )
    };
    let wide = |count| with_condition(&vec![leaf; count].join(","));
    let long = |count| {
        format!(
            "{VALID}rules = [{}]",
            vec![format!("{{ action = 'reject', all = [{leaf}] }}"); count].join(",")
        )
    };
    for (within, past, setting) in [
        (nested(32), nested(33), "depth"),
        (wide(1000), wide(1001), "conditions"),
        (long(10_000), long(10_001), "rules"),
    ] {
        assert!(load(&within).is_ok(), "{setting}");
        let report = fault(&past);
        assert!(
            report.contains(&format!("`[limits] {setting}`")) && report.len() < 500,
            "{report}"
        );
    }
    assert!(fault(&nested(5000)).contains("doorward.toml:16:"));
}

#[test]
fn all_faults_are_reported_in_file_order() {
    let diagnostics = load(
        &VALID
            .replace("listen", "listn")
            .replace("\"staff\"", "'x'")
            .replace("https://id", "ftp://id"),
    )
    .unwrap_err();
    assert_eq!(
        diagnostics
            .0
            .iter()
            .map(|found| found.excerpt.as_ref().unwrap().line)
            .collect::<Vec<_>>(),
        [2, 8, 14]
    );
}

#[test]
fn an_excerpt_never_shows_a_secret() {
    for wrong in [
        "client_secret = \"hunter2",
        "client_secret = hunter2",
        "client_secret: \"hunter2\"",
        "client_secret = [\"hunter2\"]",
        "client_secret = { value = \"hunter2\" }",
        "client_secert = \"hunter2\"",
        "client_secret = \"hunter2\"\nclient_secret = \"hunter2\"",
    ] {
        let report = load(&VALID.replace("client_secret = \"hunter2\"", wrong))
            .unwrap_err()
            .to_string();
        assert!(
            report.contains("client_sec") && !report.contains("hunter2"),
            "{report}"
        );
    }
    assert!(!fault(&VALID.replace("http://127", "http://app:a/hunter2@127")).contains("hunter2"));
    let pasted = VALID.replace(
        "off = true",
        "cert = 'absent'\nkey = '-----BEGIN KEY-----hunter2'",
    );
    let report = load(&pasted).unwrap_err().to_string();
    assert!(
        report.contains("not its content") && !report.contains("hunter2"),
        "{report}"
    );
    assert!(
        fault(&VALID.replace("\"hunter2\"", "{ env = 'DOORWARD_UNSET' }"))
            .contains("{ env = 'DOORWARD_UNSET' }")
    );
}

#[test]
fn an_excerpt_hides_the_value_of_every_key_that_takes_a_secret() {
    let secret = "hunter2-hunter2-hunter2-hunter2";
    let keys = [
        "token",
        "credentials",
        "eab.key",
        "key",
        "headers.Authorization",
        "headers.X-Api-Key",
        "headers.X-Auth-Token",
    ];
    // The quote is left open, so that the line is shown whatever table it is in.
    let report = |key: &str| {
        load(&format!("{VALID}{key} = \"{secret}"))
            .unwrap_err()
            .to_string()
    };
    for key in keys {
        let report = report(key);
        assert!(
            report.contains(key) && !report.contains("hunter2"),
            "{report}"
        );
    }
    assert!(report("title").contains("hunter2"));
}

#[test]
fn a_loose_suffix_on_email_is_warned_of() {
    let warnings = |suffix| {
        load(&with_condition(&format!(
            "{{ claim = 'email', ends_with = '{suffix}' }}"
        )))
        .unwrap()
        .1
    };
    assert_eq!(
        warnings("example.com")[0].cure,
        "use email_domain = \"example.com\""
    );
    assert!(warnings("@example.com").is_empty());
}

#[test]
fn a_damaged_file_is_loaded_or_refused_with_a_reason() {
    let whole: Vec<char> = with_condition(
        "{ not = { claim = 'é', any_of = ['a'] } }, { claim = 'n', less_than = 2.5 }",
    )
    .chars()
    .collect();
    let noise: Vec<char> = "[]{}=\"'.,#\n\\é0-".chars().collect();
    let mut random = fastrand::Rng::with_seed(4);
    for _ in 0..3000 {
        let mut damaged = whole.clone();
        let at = random.usize(..whole.len());
        damaged.splice(
            at..whole.len().min(at + random.usize(..12)),
            random.bool().then(|| noise[random.usize(..noise.len())]),
        );
        let text: String = damaged.into_iter().collect();
        if let Err(diagnostics) = load(&text) {
            assert!(diagnostics.to_string().contains(": error: "), "{text}");
        }
    }
}

#[test]
fn each_wrong_reference_gives_its_line_and_its_cure() {
    let ruleset = |name: &str, condition: &str| {
        format!("\n[rulesets.{name}]\nrules = [{{ all = [{condition}] }}]")
    };
    let uses_a = with_condition("{ ruleset = 'a' }");
    let in_provider =
        |text: String, line: &str| text.replace("[routes", &format!("{line}\n[routes"));
    let mapping = |rule: &str| in_provider(VALID.into(), &format!("roles.rules = [{rule}]"));
    for (text, line, cure) in [
        (
            with_condition("{ ruleset = 'salse' }") + &ruleset("sales", "{ user = 'a' }"),
            16,
            "did you mean `sales`?",
        ),
        (
            uses_a.clone()
                + &ruleset("a", "{ ruleset = 'b' }")
                + &ruleset("b", "{ ruleset = 'a' }"),
            20,
            "a → b → a",
        ),
        (
            uses_a.clone() + &ruleset("a", "{ method = 'GET' }"),
            18,
            "route's policy",
        ),
        (
            uses_a.clone() + &ruleset("a", "{ claim = 'c', shares_label = 'l' }"),
            18,
            "route's policy",
        ),
        (
            in_provider(
                uses_a.clone() + &ruleset("a", "{ role = 'editor' }"),
                "policy = 'staff'",
            ),
            11,
            "route's policy",
        ),
        (
            with_condition("{ role = 'editer' }"),
            16,
            "did you mean `editor`?",
        ),
        (
            with_condition("{ provider = 'crop' }"),
            16,
            "did you mean `corp`?",
        ),
        (with_condition("{ method = ['get'] }"), 16, "in capitals"),
        (
            with_condition("{ client_ip = 'a' }") + "\n[lists]\na.values = []",
            16,
            "type = \"ip\"",
        ),
        (
            with_condition("{ claim = 'c', holds_label = 'l' }"),
            14,
            "add labels",
        ),
        (
            mapping("{ role = 'administrator', all = [{ user = 'a' }] }"),
            11,
            "[admin] owner",
        ),
        (
            mapping("{ role = 'viewer', all = [{ tenant = 'a' }] }"),
            11,
            "the claim itself",
        ),
        (
            with_condition("{ user = 'a' }").replace(
                "action",
                "starts_at = 2027-01-02, expires_at = 2027-01-01, action",
            ),
            16,
            "later than",
        ),
        (
            format!("{VALID}[admin]\nowner = 'first'"),
            17,
            "first_admitted",
        ),
        (
            format!("{VALID}[[tests]]\nroute = 'wika'\nclaims = {{}}\nexpect = 'reject'"),
            17,
            "did you mean `wiki`?",
        ),
    ] {
        let report = fault(&text);
        assert!(
            report.starts_with(&format!("doorward.toml:{line}:")) && report.contains(cure),
            "{text}\n{report}"
        );
    }
    let chain = |length: usize| {
        let links: String = (1..length)
            .map(|n| ruleset(&format!("r{n}"), &format!("{{ ruleset = 'r{}' }}", n + 1)))
            .collect();
        with_condition("{ ruleset = 'r1' }")
            + &links
            + &ruleset(&format!("r{length}"), "{ user = 'a' }")
    };
    assert!(load(&chain(32)).is_ok());
    assert!(fault(&chain(33)).contains("`[limits] depth`"));
    assert!(load(&chain(3000)).is_err());
}

#[test]
fn what_is_unused_wide_open_or_shadowed_is_warned_of() {
    let warnings = |text: String| {
        load(&text)
            .unwrap()
            .1
            .into_iter()
            .map(|warning| warning.message)
            .collect::<Vec<_>>()
            .join("; ")
    };
    assert!(warnings(format!("{VALID}otherwise = 'approve'")).contains("approves everyone"));
    let unused = format!("{VALID}[lists.a]\nvalues = []\n[rulesets.b]\nrules = []");
    assert_eq!(
        warnings(unused),
        "the list `a` is unused; the ruleset `b` is unused"
    );

    let a = "{ claim = 'a', equals = 'x' }";
    let b = "{ claim = 'b', equals = 'x' }";
    let not_a = "{ claim = 'a', not_equals = 'x' }";
    let in_group = "all = [{ claim = 'groups', equals = 'x' }]";
    let is_senior = "all = [{ claim = 'level', at_least = 5 }]";
    for (first, second, is_shadowed) in [
        // The second rule still rejects those whose value is withheld or unreadable.
        (in_group.into(), in_group.into(), false),
        (is_senior.into(), is_senior.into(), false),
        (format!("all = [{a}]"), format!("all = [{b}, {a}]"), true),
        (format!("any = [{a}, {b}]"), format!("all = [{b}]"), true),
        (format!("all = [{a}, {b}]"), format!("all = [{a}]"), false),
        (format!("all = [{a}]"), format!("any = [{a}, {b}]"), false),
        (
            format!("state = 'staged', all = [{a}]"),
            format!("all = [{a}]"),
            false,
        ),
        (
            format!("all = [{not_a}]"),
            format!("all = [{not_a}]"),
            false,
        ),
    ] {
        let found = warnings(format!(
            "{VALID}rules = [{{ action = 'approve', {first} }}, {{ action = 'reject', {second} }}]"
        ));
        assert_eq!(
            found,
            if is_shadowed {
                "`rule 2` never decides: the earlier `rule 1` shadows it"
            } else {
                ""
            },
            "{first} / {second}"
        );
    }
}
