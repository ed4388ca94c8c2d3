//! Drives the real binary on loopback, against a mock provider and an app that records what it gets.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing, clippy::string_slice)]

mod approvals;
mod browsers;
mod claims;
mod commands;
mod demo;
mod faults;
mod forwarding;
mod harness;
mod headers;
mod id_tokens;
mod live_rules;
mod outcomes;
mod roles;
mod routing;
mod rule_tools;
mod secrecy;
mod sessions;
mod sign_in;
