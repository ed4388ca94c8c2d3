//! Prepares a user's claims for display in the console.

use serde_json::Value;

use crate::policy::Claims;

/// These claims describe the token and not the person, so they are not shown. `aio` and `rh` are
/// internal to Entra ID.
const TOKEN_CLAIMS: [&str; 12] = [
    "aud", "azp", "exp", "iat", "nbf", "jti", "nonce", "sid", "at_hash", "c_hash", "aio", "rh",
];
/// The most values that are shown for one claim.
const MAX_VALUES: usize = 40;
const MAX_CLAIMS: usize = 100;

/// Returns each claim's name and values for display. Their number and length are limited, since a
/// user can influence their own claims. Each name and value is cut at 300 characters.
pub(super) fn claim_rows(claims: &Claims) -> Vec<(String, Vec<String>)> {
    let text = |value: &Value| {
        format!(
            "{:.300}",
            value
                .as_str()
                .map_or_else(|| value.to_string(), String::from)
        )
    };
    let row = |(name, value): (&String, &Value)| {
        let items = value
            .as_array()
            .map_or(std::slice::from_ref(value), Vec::as_slice);
        let rest =
            (items.len() > MAX_VALUES).then(|| format!("… and {} more", items.len() - MAX_VALUES));
        (
            format!("{name:.300}"),
            items
                .iter()
                .take(MAX_VALUES)
                .map(text)
                .chain(rest)
                .collect(),
        )
    };
    claims
        .0
        .iter()
        .filter(|(name, _)| !TOKEN_CLAIMS.contains(&name.as_str()))
        .take(MAX_CLAIMS)
        .map(row)
        .collect()
}
