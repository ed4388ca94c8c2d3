//! Builds the next steps that `doorward init` prints after it has written the file.

use std::path::Path;

use super::answers::Answers;
use super::document::SECRET_VARIABLE;
use crate::cli::output::printable;

/// `path` is the configuration file. `register` has the URLs to register at the provider, each
/// after its label. `about_certificate` and `console` are whole sentences, on the self-signed
/// certificate and on where the web console is.
pub fn render(
    path: &Path,
    answers: &Answers,
    about_certificate: Option<String>,
    register: &[(&str, String)],
    console: String,
) -> String {
    let mut lines = vec![format!("Wrote {}.", path.display())];
    lines.extend(about_certificate);
    lines.extend([String::new(), "Register at the provider:".to_owned()]);
    lines.extend(
        register
            .iter()
            .map(|(what, url)| format!("  {what:<26}{url}")),
    );
    lines.push(String::new());
    lines.extend(answers.preset.steps().iter().map(|step| (*step).to_owned()));
    lines.push(String::new());
    lines.push(
        // The outer `None` is SAML, which has no client and so no secret.
        match answers
            .client
            .as_ref()
            .map(|client| client.secret_file.as_deref())
        {
            Some(Some(file)) => format!(
                "With the client secret in {}, run:",
                path.with_file_name(file).display()
            ),
            Some(None) => format!(
                "With the client secret in the environment variable {SECRET_VARIABLE}, run:"
            ),
            None => "Then run:".to_owned(),
        },
    );
    lines.extend(
        ["doctor", "serve"].map(|command| format!("  doorward {command}{}", config_flag(path))),
    );
    lines.push(format!(
        "It will listen on {}, and the app will be at {}",
        answers.listen,
        answers.app_url()
    ));
    lines.push(console);
    if (1..1024).contains(&answers.listen.port()) {
        lines.push("A port below 1024 usually needs root, or CAP_NET_BIND_SERVICE.".to_owned());
    }
    lines
        .iter()
        .map(|line| printable(line))
        .collect::<Vec<_>>()
        .join("\n")
}

/// Returns the `--config` flag for `path`, quoted for a shell, or nothing for the default path.
fn config_flag(path: &Path) -> String {
    match path.display().to_string() {
        default if default == "doorward.toml" => String::new(),
        plain
            if plain
                .chars()
                .all(|c| c.is_alphanumeric() || "/._-".contains(c)) =>
        {
            format!(" --config {plain}")
        }
        unsafe_in_shell => format!(" --config '{}'", unsafe_in_shell.replace('\'', r"'\''")),
    }
}
