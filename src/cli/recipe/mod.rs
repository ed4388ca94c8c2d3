//! `doorward recipe` prints a front proxy's configuration for the configured hosts and identity
//! headers.

mod layout;

use askama::Template;

pub use layout::usual_spelling;

use super::{Failure, Options, load, output};
use crate::config::Purpose;
use layout::Layout;

#[derive(clap::Args)]
pub struct Arguments {
    proxy: Proxy,
    /// Where a host's app listens; repeat it for more [default: 127.0.0.1, from port 3000 on]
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
    let config = load(&options.config, Purpose::Store)?;
    let layout = Layout::of(&config, &arguments.apps).map_err(Failure::Call)?;
    let text = match arguments.proxy {
        Proxy::Nginx => Nginx(layout).render(),
        Proxy::Caddy => Caddy(layout).render(),
        Proxy::Traefik => Traefik(layout).render(),
        Proxy::Envoy => Envoy(layout).render(),
    };
    output::print(text?.trim_end())
}
