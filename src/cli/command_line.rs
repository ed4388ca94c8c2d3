//! Defines the commands. Their doc comments are the text of `--help`, from which the manual's
//! command reference is generated.

use clap::{Parser, Subcommand};

use super::{
    Options, audit, backup, demo, directory, doctor, explain, grants, import, init, inspect, keys,
    preview, recipe, requests, resources, rules, rulesets, sessions, tokens, users,
};

/// A reverse proxy that signs users in and decides who may reach each app
///
/// Users sign in at your identity provider (OpenID Connect or SAML). For each request, your rules
/// then let the user in, reject them, or make them wait until someone approves. To begin, run
/// `doorward demo` or `doorward init`.
///
/// Every command accepts --config and --json. The exit code is 0 for success, 1 if the operation
/// failed, and 2 if the command line or the configuration is wrong.
///
/// Commands use doorward's database (the "store") directly, whether or not a server is running. A
/// running server picks up their changes within a second. Run them as the same system user as the
/// server.
///
/// Only `serve`, `check` and `doctor` need the secrets of the identity providers and of `[notify]`.
/// Commands that read encrypted data, such as users' claims, need the master secret, and their help
/// says so. That is `[server] secret`, or else the file that doorward generated in `data_dir`.
#[derive(Parser)]
#[command(name = "doorward", version)]
pub struct Cli {
    #[command(flatten)]
    pub options: Options,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the proxy
    ///
    /// Runs in the foreground until it is stopped. SIGHUP reloads the configuration without
    /// dropping a request; if the new one is invalid, the old one stays in force. SIGTERM shuts
    /// down gracefully: the readiness check fails for `drain_delay`, and open requests then get 10
    /// seconds to finish.
    Serve,
    /// Try doorward on this machine, with a built-in identity provider and a sample app
    ///
    /// Listens only on loopback, and needs no configuration file. Its files are in a temporary
    /// folder, which is deleted when you press Ctrl-C.
    Demo(demo::Arguments),
    /// Write a first configuration file
    ///
    /// Asks a few questions, or takes the answers from flags. With every required flag given, it
    /// asks nothing. It writes the file that --config names, and prints the URLs to register at
    /// your identity provider.
    ///
    /// With --json, prints `file` and `register` (those URLs).
    Init(Box<init::Arguments>),
    /// Check the configuration without contacting any server, like `nginx -t`
    ///
    /// Also checks the secrets and certificates that the file names. Prints the URLs to register at
    /// each identity provider, and the URL of the web console. It ends with any settings whose
    /// effect changes when you upgrade from an earlier release.
    ///
    /// Rules that were saved in the web console are checked too, unless they are in PostgreSQL,
    /// which this command does not contact. It says so in that case.
    ///
    /// With --json, prints `valid`, `diagnostics` (each with `severity`, `file`, `line`, `message`
    /// and `help`), `unchecked` (what was skipped) and, if there are any, `upgrade_notes`.
    Check,
    /// Contact everything that the configuration names, and report what is wrong
    ///
    /// Checks the TLS certificate, and contacts the database, each identity provider, app,
    /// directory source and resource, and the mail server. It starts a sign-in and redeems a
    /// made-up code, so your identity provider's log will show one failed attempt.
    ///
    /// If doorward answers another proxy's subrequests (forward-auth, like nginx's `auth_request`),
    /// this also sends forged identity headers through that proxy to see whether it removes them.
    ///
    /// Exits with 1 if a check fails; warnings do not count. With --json, prints `healthy` and
    /// `checks`, each with `subject`, `findings` and any URLs to `register`.
    Doctor(doctor::Arguments),
    /// Print a configuration for nginx, Caddy, Traefik or Envoy in front of doorward
    ///
    /// This is for forward-auth, where your proxy forwards requests to the apps and asks doorward
    /// about each one, as with nginx's `auth_request`. The output is made for the hosts and
    /// identity headers in your configuration file. A route uses forward-auth if it has no
    /// `upstream`.
    Recipe(recipe::Arguments),
    /// Show and verify a SAML provider's metadata or response, to debug a sign-in
    #[command(subcommand)]
    Inspect(inspect::Command),
    /// Run the `[[tests]]` in the configuration against its rules
    ///
    /// Shows how each failed test was decided, and lists the active rules that no test reached.
    /// Exits with 1 if a test fails. If some rules are managed in the web console, this also reads
    /// the database.
    ///
    /// With --json, prints `passed`, `failed`, `failures` and `unreached`.
    Test,
    /// Show, rule by rule, why a user is let in or kept out
    ///
    /// Say who with --user or --claims, and what to check with --route, --policy or --provider.
    /// Nothing is changed, and the exit code is 0 whatever the outcome.
    ///
    /// --user needs the master secret, and so does --claims if a directory is configured. If some
    /// rules are managed in the web console, this also reads the database.
    ///
    /// With --json, prints `outcome` (approve, reject, require_approval or unavailable), `rule`
    /// (null if no rule matched and the policy's `otherwise` decided), `policy`, `role`, `tenants`,
    /// `notes` and `trace`.
    Explain(explain::Arguments),
    /// Show who would gain or lose access if the rules changed
    ///
    /// Compares the rules in force with the same rules plus those marked `state = "staged"`, or
    /// with another configuration file. It covers everyone who has signed in, with their latest
    /// claims and their grants, and everyone in the directory. Nothing is changed. Needs the master
    /// secret.
    ///
    /// With --json, prints the arrays `gain` and `lose`. Each entry has `email` (null if the user
    /// has no trusted address), `name`, `provider`, `issuer` and `subject` (the provider's own id
    /// for the user), and also `signed_in`, `route`, `from` and `to` (the outcome before and
    /// after), and `by` (the deciding rule).
    Preview(preview::Arguments),
    /// Show the named lists that rules refer to, with their sizes
    ///
    /// If some rules are managed in the web console, this also reads the database.
    ///
    /// With --json, each list has `name`, `type`, `size`, `file` and `used_by`.
    Lists,
    /// Convert another product's rules or settings, and print them as TOML
    ///
    /// For oauth2-proxy the output is a whole configuration file. For the others it is one policy,
    /// named `imported`.
    Import(import::Arguments),
    /// List and block users, and change who the administrator is
    #[command(subcommand)]
    Users(users::Command),
    /// List the tenants (organizations) that users have belonged to
    ///
    /// A user's tenants come from a claim, as set in `[providers.NAME.tenants]`.
    ///
    /// With --json, each tenant has `name` and `created_at` (when it was first seen).
    Tenants,
    /// List, approve and reject users' requests for access
    ///
    /// When a policy's outcome is `require_approval`, the user waits and a request is opened.
    /// Approving it creates a grant.
    #[command(subcommand)]
    Requests(requests::Command),
    /// List and revoke grants, the access that approved requests have given
    #[command(subcommand)]
    Grants(grants::Command),
    /// List users' sessions, and sign users out
    #[command(subcommand)]
    Sessions(sessions::Command),
    /// Create, list and revoke service tokens, for scripts and other programs
    #[command(subcommand)]
    Tokens(tokens::Command),
    /// List, export, save and restore the rules that can be edited in the web console
    ///
    /// Each policy, list, ruleset, role and mapping is a "part" of the rules. A part with `managed
    /// = true` in the configuration file can be edited in the console or with these commands, and
    /// every saved version is kept in the database.
    #[command(subcommand)]
    Rules(rules::Command),
    /// Sync people from LDAP, SCIM, Okta or a file, and show the status of each source
    ///
    /// The directory is doorward's own copy of your list of people. Rules can use what it says
    /// about them, and it locks out those who have left.
    #[command(subcommand)]
    Directory(directory::Command),
    /// List rulesets and attributes, and their members
    ///
    /// A ruleset is a named set of people, defined by rules. An attribute is the set of people who
    /// share a value in the directory, such as `division/sales`.
    #[command(subcommand)]
    Rulesets(rulesets::Command),
    /// Keep groups in other systems in sync with rulesets
    ///
    /// A resource is a group in LDAP, SCIM, Okta or Google whose members doorward sets from a
    /// ruleset.
    #[command(subcommand)]
    Resources(resources::Command),
    /// Export the audit trail, oldest entry first
    ///
    /// The trail records sign-ins, denials, approvals and administrative changes, but not requests
    /// that were forwarded. An entry must match every filter that you give.
    ///
    /// Each entry has `id`, `at`, `event`, `actor`, `actor_id`, `client_ip`, `user`, `user_id`,
    /// `route`, `policy`, `rule`, `detail`, `count` and `last_at`.
    Audit(audit::Arguments),
    /// Write a copy of the database to a file
    ///
    /// This is safe while a server is running. The backup is one SQLite file, even if you use
    /// PostgreSQL, and does not include the configuration.
    ///
    /// It can be restored only with the same master secret. If doorward generated that secret, a
    /// copy is written to FILE.key: keep it in another place.
    ///
    /// With --json, prints `file` and `secret_file` (null if none was written).
    Backup(backup::BackupArguments),
    /// Fill the database from a backup
    ///
    /// The backup may come from SQLite or PostgreSQL, so this is also how you move between them. A
    /// database that already holds data is refused unless you give --replace.
    ///
    /// Needs the master secret that the backup was made with: in FILE.key, or as `secret` or
    /// `previous_secret` in `[server]`.
    ///
    /// With --json, prints `file` and `store`.
    Restore(backup::RestoreArguments),
    /// List, rotate and retire doorward's signing and encryption keys
    ///
    /// These commands need the master secret. None of them signs anyone out.
    #[command(subcommand)]
    Keys(keys::Command),
    /// Print a tab-completion script for bash, zsh, fish or another shell
    Completions {
        /// The shell to print the script for
        shell: clap_complete::Shell,
    },
    /// Print the JSON Schema of the configuration file, for completion and checks in an editor
    Schema,
}
