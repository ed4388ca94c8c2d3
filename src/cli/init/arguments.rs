//! Defines the flags of `doorward init`.

use std::net::SocketAddr;

use super::preset::Preset;

#[derive(clap::Args, Default)]
pub struct Arguments {
    /// The kind of identity provider at which users sign in
    #[arg(long, value_enum, ignore_case = true)]
    pub provider: Option<Preset>,
    /// Where the provider is: its issuer URL (oidc, keycloak), tenant id (entra), domain (okta,
    /// auth0, adfs), or metadata URL or file (saml)
    #[arg(long, visible_aliases = ["tenant", "domain", "metadata"], value_name = "WHERE")]
    pub issuer: Option<String>,
    /// The client id that the provider gave you for doorward
    #[arg(long, value_name = "ID")]
    pub client_id: Option<String>,
    /// The file that holds the client secret [default: read it from the environment variable
    /// DOORWARD_CLIENT_SECRET]
    #[arg(long, value_name = "FILE")]
    pub client_secret_file: Option<String>,
    /// The URL at which people sign in, such as https://auth.example.com
    ///
    /// Give the app another host name, with --app-host. If the two share one, the web console is off.
    #[arg(long, value_name = "URL")]
    pub public_url: Option<String>,
    /// The URL to forward requests to, like nginx's proxy_pass, such as http://127.0.0.1:3000
    #[arg(long, value_name = "URL")]
    pub upstream: Option<String>,
    /// A separate host name for the app, which also turns the web console on [default: the host of
    /// --public-url]
    #[arg(long, value_name = "HOST")]
    pub app_host: Option<String>,
    /// Let in users with an email address at these comma-separated domains, or `none`; everyone
    /// else waits for approval
    #[arg(long, value_name = "DOMAIN")]
    pub email_domain: Option<String>,
    /// The email address of the user who becomes the administrator when they sign in
    #[arg(long, value_name = "EMAIL")]
    pub admin: Option<String>,
    /// The address to listen on [default: the port of --public-url, or 127.0.0.1:4180 with
    /// --behind-proxy]
    #[arg(long, value_name = "IP:PORT")]
    pub listen: Option<SocketAddr>,
    /// The site's TLS certificate file [default: generate a self-signed one]
    #[arg(long, value_name = "PEM", requires = "key")]
    pub cert: Option<String>,
    /// The private key file for --cert
    #[arg(long, value_name = "PEM", requires = "cert")]
    pub key: Option<String>,
    /// Listen for plain HTTP, because a proxy or load balancer in front terminates TLS
    #[arg(long, conflicts_with_all = ["cert", "key"])]
    pub behind_proxy: bool,
    /// Overwrite the configuration file if it exists
    #[arg(long)]
    pub force: bool,
}
