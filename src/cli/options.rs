//! Defines the flags that every command accepts.

use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Options {
    /// The configuration file to use
    #[arg(
        long,
        short,
        global = true,
        value_name = "FILE",
        default_value = "doorward.toml"
    )]
    pub config: PathBuf,
    /// Print the result as JSON; with `serve` and `demo`, write the log as JSON
    #[arg(long, global = true)]
    pub json: bool,
}
