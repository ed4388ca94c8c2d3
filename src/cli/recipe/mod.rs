//! `doorward recipe` prints a front proxy's configuration for the configured hosts and identity
//! headers.
//!
//! A front proxy does forward-auth: it sends requests to the app itself, and asks doorward about
//! each. Identity headers tell the app who the user is, so the proxy must remove a visitor's own.
//! The templates are in `templates/`, beside this file.

mod error;
mod layout;

use askama::Template;

pub use layout::title_case;

use super::{Failure, Options, load_config, output};
use crate::config::Purpose;
use layout::Layout;

#[derive(clap::Args)]
pub struct Arguments {
    /// The proxy to print a configuration for
    proxy: Proxy,
    /// Where the app of a host listens, such as wiki.example.com=http://127.0.0.1:3000; repeat it
    /// for each host [default: 127.0.0.1, ports 3000 and up]
    #[arg(long = "app", value_name = "HOST=URL")]
    apps: Vec<String>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Proxy {
    Nginx,
    Caddy,
    Traefik,
    Envoy,
}

/// Declares a template type that derefs to `Layout`, so that all templates read the same fields.
macro_rules! recipe {
    ($name:ident, $file:literal) => {
        #[derive(Template)]
        #[template(path = $file, escape = "none")]
        struct $name(Layout);

        impl std::ops::Deref for $name {
            type Target = Layout;

            fn deref(&self) -> &Layout {
                &self.0
            }
        }
    };
}

recipe!(Nginx, "nginx.conf");
recipe!(Caddy, "Caddyfile");
recipe!(Traefik, "traefik.yml");
recipe!(Envoy, "envoy.yaml");

pub fn run(arguments: &Arguments, options: &Options) -> Result<(), Failure> {
    let config = load_config(&options.config, Purpose::Store)?;
    let layout = Layout::build(&config, &arguments.apps).map_err(Failure::usage)?;
    let text = match arguments.proxy {
        Proxy::Nginx => Nginx(layout).render(),
        Proxy::Caddy => Caddy(layout).render(),
        Proxy::Traefik => Traefik(layout).render(),
        Proxy::Envoy => Envoy(layout).render(),
    };
    output::print(text?.trim_end())
}
