//! How errors are shown: their excerpt, their order and the masking of secrets.

use super::{VALID, load, only_error, with_condition};

#[test]
fn an_error_is_shown_in_its_line() {
    let expected = "doorward.toml:14:10: error: there is no `stuff` among the policies
   14 | policy = \"stuff\"
      |          ^^^^^^^
      = help: did you mean `staff`? (or define [policies.stuff])

";
    assert_eq!(
        only_error(&VALID.replace("\"staff\"", "\"stuff\"")),
        expected
    );
}

#[test]
fn all_errors_are_reported_in_file_order() {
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
    assert!(
        !only_error(&VALID.replace("http://127", "http://app:a/hunter2@127")).contains("hunter2")
    );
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
        only_error(&VALID.replace("\"hunter2\"", "{ env = 'DOORWARD_UNSET' }"))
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
