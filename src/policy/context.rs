//! Defines the rule engine's input, and where a comparison finds its claim in it.
//!
//! The *directory* holds people, read from *sources* such as a file or LDAP, each of which has a
//! *profile* of the person. A *trace* is the record of an evaluation that explains it. A *staged*
//! rule is on trial, and does not count in real decisions.

use std::net::IpAddr;

use jiff::Timestamp;

use super::claims::{Claims, Found};
use super::comparison::{ClaimSource, Comparison};
use super::directory::DirectoryFacts;

/// The facts about a request that rules can test. A fact that is `None` counts as a missing claim
/// does.
#[derive(Clone, Copy, Debug, Default)]
pub struct RequestFacts<'a> {
    pub client_ip: Option<IpAddr>,
    pub method: Option<&'a str>,
}

/// The rule engine's input: the facts about the user and the request, the time, and the options.
#[derive(Clone, Copy, Debug)]
pub struct EvaluationContext<'a> {
    pub claims: &'a Claims,
    pub subject: Option<&'a str>,
    pub provider: Option<&'a str>,
    pub is_administrator: bool,
    /// What the directory knows of the user, or `None` if it has nothing on them.
    pub directory: Option<&'a DirectoryFacts>,
    /// When the last block on the user ends. It is `Timestamp::MAX` for a block that lasts until it
    /// is lifted.
    pub blocked_until: Option<Timestamp>,
    pub request: RequestFacts<'a>,
    pub now: Timestamp,
    /// Whether to evaluate staged rules as if they were active.
    pub with_staged: bool,
    pub with_trace: bool,
    /// Whether the trace must hide directory data, because its reader may not see the directory.
    pub hides_directory: bool,
}

impl<'a> EvaluationContext<'a> {
    pub fn new(claims: &'a Claims, now: Timestamp) -> Self {
        let subject = claims.string("sub");
        let request = RequestFacts::default();
        Self {
            claims,
            subject,
            provider: None,
            is_administrator: false,
            directory: None,
            blocked_until: None,
            request,
            now,
            with_staged: false,
            with_trace: false,
            hides_directory: false,
        }
    }

    /// Returns whether the trace must hide this comparison's values and result.
    pub(super) fn hides(&self, comparison: &Comparison) -> bool {
        let reads_directory = match &comparison.reads {
            ClaimSource::Session => false,
            ClaimSource::Person => {
                !self
                    .claims
                    .find_by(&comparison.claim, comparison.name_case())
                    .present
            }
            ClaimSource::Addresses | ClaimSource::Source(_) => true,
        };
        self.hides_directory && reads_directory
    }

    /// Returns the claims in which a comparison looks first. `None` means that it names a source
    /// which has no active record of the person.
    pub(super) fn claims_for(&self, reads: &ClaimSource) -> Option<&'a Claims> {
        match reads {
            ClaimSource::Session | ClaimSource::Addresses => Some(self.claims),
            ClaimSource::Person => Some(
                self.directory
                    .and_then(|facts| facts.latest_claims.as_ref())
                    .unwrap_or(self.claims),
            ),
            ClaimSource::Source(source) => self.directory?.record(source),
        }
    }

    /// Looks up a comparison's claim. A missing claim is an empty `Found`; `None` is as in
    /// `claims_for`.
    pub(super) fn find(&self, comparison: &Comparison) -> Option<Found<'a>> {
        let Comparison { claim, reads, .. } = comparison;
        let claims = self.claims_for(reads)?;
        let mut found = match reads {
            ClaimSource::Source(_) => claims.find_loosely(claim),
            _ => claims.find_by(claim, comparison.name_case()),
        };
        match (reads, self.directory) {
            (ClaimSource::Person, Some(facts)) if !found.present && !found.withheld => {
                found = facts
                    .records
                    .first()
                    .map_or(found, |(_, profile)| profile.find_loosely(claim));
            }
            (ClaimSource::Addresses, Some(facts)) => {
                found.values.extend(facts.email.as_deref().map(Into::into))
            }
            _ => {}
        }
        Some(found)
    }
}
