//! `doorward preview` shows who would gain or lose an app under the staged rules or another file.
//!
//! A staged rule is marked `state = "staged"`: it is written, but has no effect yet.

use std::io::{self, Write};
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;

use serde_json::json;

use super::output::{self, Row};
use super::{Failure, Options, load_config, with_admin};
use crate::admin::{Change, Comparison, Preview};
use crate::config::Purpose;
use crate::managed::load_effective_config;
use crate::policy::Outcome;

#[derive(clap::Args)]
pub struct Arguments {
    /// Compare with this configuration file, instead of with the staged rules
    #[arg(long, value_name = "OTHER.toml")]
    against: Option<PathBuf>,
    /// The IP address that the requests come from [default: unknown]
    #[arg(long, value_name = "ADDRESS")]
    client_ip: Option<IpAddr>,
    /// The HTTP method of the requests
    #[arg(long, default_value = "GET")]
    method: String,
}

impl Row for Change {
    const HEADINGS: &[&str] = &["CHANGE", "USER", "ROUTE", "FROM", "TO", "BY"];

    fn cells(&self) -> Vec<String> {
        let change = if self.to == Outcome::Approve.as_str() {
            "gain"
        } else {
            "lose"
        };
        [
            change,
            &output::user_label(&self.person),
            &self.route,
            self.from,
            self.to,
            self.by.as_deref().unwrap_or("-"),
        ]
        .map(String::from)
        .into()
    }
}

pub fn run(arguments: &Arguments, options: &Options) -> Result<(), Failure> {
    let other = arguments
        .against
        .as_ref()
        .map(|path| load_config(path, Purpose::Rules))
        .transpose()?;
    with_admin(options, Purpose::Users, async |admin| {
        let comparison = Comparison {
            with_staged: other.is_none(),
            other: match other {
                // Rules that were saved in the console are laid over the other file too, as they
                // would be if it were deployed.
                Some(other) => load_effective_config(&other.into(), &admin.store).await?,
                None => Arc::clone(&admin.config),
            },
            with_console: false,
            of_everyone: true,
            client_ip: arguments.client_ip,
            method: arguments.method.clone(),
        };
        let Preview {
            gain,
            lose,
            lacked_address,
            ..
        } = admin.preview(comparison).await?;
        if lacked_address {
            writeln!(
                io::stderr(),
                "warning: some rules ask for the client's address; \
                 give --client-ip to see their effect"
            )?;
        }
        if options.json {
            return output::print_json(&json!({"gain": gain, "lose": lose}));
        }
        output::print_table(
            options,
            &lose.into_iter().chain(gain).collect::<Vec<_>>(),
            "Nobody would gain or lose an app.",
        )
    })
}
