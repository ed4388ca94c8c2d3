//! Lists the settings that may now refuse someone whom a release with store format 5 admitted.
//!
//! The store's format is the number of migrations that its database has had, and so dates a
//! release. Each function here finds the settings that one change of behavior affects. The notes
//! are advice only, and never make a configuration invalid.
//!
//! A condition is in doubt if it cannot be told, and then holds only in a rule that keeps people
//! out. A leaver is a person whom the directory has as deactivated or removed.

use serde::Serialize;

use crate::config::directory::{Feed, Group};
use crate::config::{Config, Permission, Protocol};
use crate::policy::{Case, Comparison, Fact, Test};

#[derive(Serialize)]
pub struct Note {
    /// The key or table of the configuration that is affected, or several with commas between them.
    pub setting: String,
    pub message: String,
}

fn note(setting: impl Into<String>, message: impl Into<String>) -> Note {
    Note {
        setting: setting.into(),
        message: message.into(),
    }
}

pub fn list(config: &Config) -> Vec<Note> {
    let topics = [
        notes_on_rules,
        notes_on_approvers,
        notes_on_quorums,
        notes_on_roles,
        notes_on_providers,
        notes_on_rechecks,
        notes_on_routes,
        notes_on_sources,
        notes_on_resources,
    ];
    topics
        .into_iter()
        .flat_map(|list_notes| list_notes(config))
        .collect()
}

/// Returns whether doorward may have run with this store before. Notes that apply to nearly every
/// configuration are shown only then, so that a new installation does not get them.
fn may_have_run_before(config: &Config) -> bool {
    config.server.store().may_exist()
}

fn notes_on_rules(config: &Config) -> Vec<Note> {
    // A leaf is a single condition, as opposed to a combination of others.
    let leaves = config.leaf_conditions();
    let claims_where = |is_affected: fn(&Comparison) -> bool| {
        let affected = leaves
            .iter()
            .filter_map(|leaf| leaf.comparison())
            .filter(|comparison| is_affected(comparison));
        let mut claims: Vec<_> = affected
            .map(|comparison| format!("`{}`", comparison.claim))
            .collect();
        claims.sort();
        claims.dedup();
        (!claims.is_empty()).then(|| claims.join(", "))
    };
    let case_insensitive = claims_where(|comparison| comparison.case == Case::IgnoreInAddress);
    let bounded =
        claims_where(|comparison| matches!(comparison.test, Test::AtLeast(_) | Test::LessThan(_)));
    let has_method = leaves
        .iter()
        .any(|leaf| matches!(leaf.fact(), Some(Fact::Method(_))));
    let has_role = leaves
        .iter()
        .any(|leaf| matches!(leaf.fact(), Some(Fact::Role(_))));
    let notes = [
        has_role.then(|| note("role", "a `role` condition is in doubt when the mapping rule that would give that role is in \
            doubt")),
        case_insensitive.map(|claims| note("ignore_case", format!("on {claims}, a non-ASCII letter never matches an ASCII letter"))),
        bounded.map(|claims| note("at_least, less_than", format!("on {claims}, a value that is not a number or a date puts the condition in doubt"))),
        has_method.then(|| {
            note("method", "`method` conditions also check method-override headers and `_method`, and \
                requests to the console and the API are checked with their own method")
        }),
    ];
    notes.into_iter().flatten().collect()
}

fn notes_on_approvers(config: &Config) -> Vec<Note> {
    let mut notes = Vec::new();
    for policy in config.policies.iter().map(|policy| &policy.name) {
        let has_default_providers = config
            .approvals
            .get(policy)
            .is_some_and(|approval| approval.approvers.is_some() && approval.providers.is_none());
        let left_out = config
            .providers
            .iter()
            .filter(|provider| !config.takes_approvers_from(policy, &provider.name, None));
        let left_out: Vec<_> = left_out
            .map(|provider| format!("`{}`", provider.name))
            .collect();
        if has_default_providers && !left_out.is_empty() {
            let message = format!(
                "users of {} are not approvers, unless the administrator signs in there; set \
                 `approval.providers` to change that",
                left_out.join(" and ")
            );
            notes.push(note(
                format!("policies.{policy}.approval.approvers"),
                message,
            ));
        }
    }
    notes
}

fn notes_on_quorums(config: &Config) -> Vec<Note> {
    let names = config.policies.iter().map(|policy| &policy.name);
    let with_quorum = names.filter(|name| {
        config
            .approvals
            .get(*name)
            .is_some_and(|approval| approval.quorum > 1)
    });
    let message = "an approval is withdrawn if its approver may no longer approve, and one person's accounts \
        count as one approver";
    with_quorum
        .map(|name| note(format!("policies.{name}.approval.quorum"), message))
        .collect()
}

fn notes_on_roles(config: &Config) -> Vec<Note> {
    let is_affected = |permissions: &[Permission]| {
        let has = |wanted| permissions.iter().any(|own| own.includes(wanted));
        has(Permission::ReadRules) && has(Permission::ReadUsers) && !has(Permission::ReadDirectory)
    };
    let roles = config
        .permissions
        .iter()
        .filter(|(_, own)| !config.directory.sources.is_empty() && is_affected(own));
    let message = "without `directory.read`, \"Why?\" and previews hide what the directory says";
    roles
        .map(|(name, _)| note(format!("roles.{name}"), message))
        .collect()
}

/// A recheck asks the provider, during a session, whether it still vouches for the user.
fn notes_on_rechecks(config: &Config) -> Vec<Note> {
    let has_oidc = config
        .providers
        .iter()
        .any(|provider| matches!(provider.protocol, Protocol::Oidc(_)));
    let message = "a session ends whenever the provider refuses its refresh token, or returns a web page \
        instead of userinfo";
    Vec::from_iter(
        (has_oidc && may_have_run_before(config)).then(|| note("session.recheck", message)),
    )
}

fn notes_on_providers(config: &Config) -> Vec<Note> {
    let compares_groups = config
        .leaf_conditions()
        .iter()
        .filter_map(|leaf| leaf.comparison())
        .any(|comparison| comparison.claim == "groups");
    let mut notes = Vec::new();
    for provider in &config.providers {
        let setting = format!("providers.{}", provider.name);
        match &provider.protocol {
            Protocol::Saml(settings)
                if !settings.allow_no_authn_statement && may_have_run_before(config) =>
            {
                notes.push(note(
                    setting,
                    "an assertion with no AuthnStatement is refused; see `allow_no_authn_statement`",
                ));
            }
            Protocol::Oidc(settings)
                if compares_groups
                    && (settings.graph_url.is_some()
                        || settings.issuer.contains("microsoftonline")) =>
            {
                notes.push(note(
                    setting,
                    "for a user in more than 200 groups, a rule on a group's name is in doubt, \
                     since Microsoft Graph returns only ids",
                ));
            }
            _ => {}
        }
    }
    notes
}

fn notes_on_routes(config: &Config) -> Vec<Note> {
    let at_root = config.routes.iter().filter(|route| {
        route.limits_service_workers && route.path.is_empty() && may_have_run_before(config)
    });
    let at_root: Vec<_> = at_root
        .map(|route| format!("routes.{}", route.name))
        .collect();
    let behind_front: Vec<_> = config
        .routes
        .iter()
        .filter(|route| route.upstream.is_none())
        .map(|route| format!("routes.{}", route.name))
        .collect();
    let notes = [
        (
            at_root,
            "a service worker for the whole host is refused; see `service_worker`",
        ),
        (
            behind_front,
            "the front proxy must overwrite every identity header; see `doorward recipe` and `doorward doctor`",
        ),
    ];
    notes
        .into_iter()
        .filter(|(routes, _)| !routes.is_empty())
        .map(|(routes, message)| note(routes.join(", "), message))
        .collect()
}

fn notes_on_sources(config: &Config) -> Vec<Note> {
    let message = |feed: &Feed| match feed {
        Feed::File(_) => {
            "numbers and true/false values are read as spreadsheets write them, and a \
             condition on an unreadable cell is in doubt"
        }
        Feed::Ldap(_) => {
            "`memberOf` includes nested and primary groups; a person is deactivated by \
             `accountExpires`, a locked account or an unreadable `userAccountControl`; a \
             denial also applies to `proxyAddresses` and other aliases"
        }
        Feed::Scim(_) | Feed::Okta(_) => {
            "a denial also applies to a person's other email addresses"
        }
    };
    let sources = config.directory.sources.iter();
    sources
        .map(|source| {
            note(
                format!("sources.{}", source.name),
                format!("{}; leavers lose their grants", message(&source.feed)),
            )
        })
        .collect()
}

fn notes_on_resources(config: &Config) -> Vec<Note> {
    let affected = config
        .directory
        .resources
        .iter()
        .filter(|resource| matches!(resource.system, Group::Google(_) | Group::Scim(_)));
    let message = "the next apply removes members whom earlier runs failed to remove; read `doorward \
        resources plan` first";
    affected
        .map(|resource| note(format!("resources.{}", resource.name), message))
        .collect()
}
