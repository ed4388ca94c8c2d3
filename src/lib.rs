//! doorward is an identity-aware reverse proxy. This crate is the program; [`run`] is its only entry.

mod acme;
mod admin;
mod app;
mod approval;
mod audit;
mod authn;
mod authz;
mod base;
mod cli;
mod compat;
mod config;
mod demo;
mod directory;
mod gateway;
mod import;
mod keys;
mod managed;
mod net;
mod notify;
mod observe;
mod policy;
mod proxy;
mod runtime;
mod saml;
mod store;
mod web;

pub use cli::run;
