mod diagnostics;
mod oracle;
mod rule_errors;
mod rules;
mod setting_errors;
mod warnings;

use super::*;

const VALID: &str = r#"[server]
listen = "127.0.0.1:8443"
public_url = "https://auth.example.com:8443"
[tls]
off = true
[providers.corp]
type = "oidc"
issuer = "https://id.example.com"
client_id = "doorward"
client_secret = "hunter2"
[routes.wiki]
host = "wiki.example.com"
upstream = "http://127.0.0.1:3000"
policy = "staff"
[policies.staff]
"#;

fn load(text: &str) -> Result<(Config, Vec<Diagnostic>), Diagnostics> {
    compile(Source::new(
        Path::new("doorward.toml"),
        text.into(),
        Purpose::Serve,
    ))
}

/// Returns the one error of a file, as it is printed.
#[track_caller]
fn only_error(text: &str) -> String {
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
fn a_route_takes_the_public_urls_port_and_the_defaults_are_as_documented() {
    let (config, warnings) =
        load(&VALID.replace("wiki.example.com", "Wiki.Exämple.com.:1")).unwrap();
    assert!(warnings.is_empty());
    assert_eq!(
        config.routes[0].url(),
        "https://wiki.xn--exmple-cua.com:8443"
    );
    assert_eq!(config.server.data_dir, Path::new("data"));
    assert_eq!(
        (
            config.session.lifetime.as_secs(),
            config.session.max_stale.as_secs()
        ),
        (12 * 3600, 30)
    );
    assert!(
        !config
            .server
            .trusted_proxies
            .contains_address([127, 0, 0, 1].into())
    );
    assert!(!format!("{config:?}").contains("hunter2"));
}

#[test]
fn every_example_loads() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let files = root
        .join("config")
        .read_dir()
        .unwrap()
        .map(|file| file.unwrap().path());
    let files = files
        .filter(|path| path.extension().is_some_and(|kind| kind == "toml"))
        .chain([root.join("config/forward-auth/doorward.toml")])
        .map(|path| text::read(&path).unwrap());
    let examples: Vec<_> = files.collect();
    assert!(examples.len() >= 3);
    for example in examples {
        let (_, warnings) =
            compile(Source::new(Path::new("example"), example, Purpose::Store)).unwrap();
        assert!(warnings.is_empty(), "{warnings:?}");
    }
}
