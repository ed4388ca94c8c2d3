//! Drives the real binary on loopback, against a mock provider and an app that records what it gets.
#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::indexing_slicing,
    clippy::string_slice
)]

mod agreement;
mod aliases;
mod api;
mod approval_settings;
mod approvals;
mod approvers;
mod audit;
mod backups;
mod blocks;
mod borrowed_sign_ins;
mod browsers;
mod claims;
mod commands;
mod console;
mod console_demands;
mod demo;
mod directory_access;
mod directory_console;
mod directory_sync;
mod editor;
mod faults;
mod forward_auth;
mod forwarding;
mod harness;
mod headers;
mod hosts;
mod id_tokens;
mod init;
mod keys;
mod layers;
mod leavers;
mod limits;
mod live_rules;
mod method_overrides;
mod model;
mod oauth2_proxy;
mod oauth2_proxy_import;
mod observing;
mod oidc_dialects;
mod oidc_logout;
mod outcomes;
mod people_files;
mod programs;
mod rechecks;
mod references;
mod released_stores;
mod reloads;
mod roles;
mod route_headers;
mod routing;
mod rule_tools;
mod saml_forgeries;
mod saml_logout;
mod saml_sign_in;
mod scim;
mod secrecy;
mod sessions;
mod several_providers;
mod sign_in;
mod step_up;
mod store_changes;
mod streams;
mod upgrading;
mod upstreams;
mod user_arguments;
mod windows_authentication;
