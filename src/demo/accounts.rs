//! Lists the accounts that the demo's provider offers.
//!
//! The provider is the stand-in identity provider of `doorward demo`. The rules that the outcomes
//! name are in `doorward.toml`, beside this file. An account is held if it must wait for approval.

pub struct Account {
    pub username: &'static str,
    pub name: &'static str,
    pub email: &'static str,
    pub groups: &'static [&'static str],
    /// This completes a sentence about what the demo's rules do with the account.
    pub outcome: &'static str,
}

/// The held account must come last, because the demo's introduction takes it from there.
pub const ACCOUNTS: [Account; 4] = [
    Account {
        username: "administrator",
        name: "Demo Administrator",
        email: "administrator@example.com",
        groups: &["it"],
        outcome: "is the administrator, who can open the console",
    },
    Account {
        username: "approved",
        name: "Demo Employee",
        email: "approved@example.com",
        groups: &["engineering", "on-call"],
        outcome: "is approved by the rule \"colleagues\"",
    },
    Account {
        username: "rejected",
        name: "Demo Leaver",
        email: "rejected@example.com",
        groups: &["leavers"],
        outcome: "is rejected by the rule \"no-leavers\"",
    },
    Account {
        username: "held",
        name: "Demo Partner",
        email: "held@partner.example",
        groups: &[],
        outcome: "waits until you approve it",
    },
];
