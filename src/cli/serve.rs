//! `doorward serve` reads the configuration, and runs the server until a signal stops it.

use std::path::Path;

use super::{Failure, Options, build_runtime};
use crate::config::{Config, Inputs};
use crate::observe::logging;
use crate::runtime::{Server, allow_open_files, listen, log_warnings};

pub fn run(options: &Options) -> Result<(), Failure> {
    logging::start(options.json);
    let (config, inputs) = load_to_serve(&options.config)?;
    allow_open_files(config.limits.connections);
    build_runtime(config.server.threads)?.block_on(async {
        let address = config.server.listen;
        let server = Server::prepare(config, &options.config, inputs).await?;
        Ok(server.run(listen(address)?).await?)
    })
}

/// Loads the configuration and logs its warnings. The `Inputs` record which files were read, so
/// that the server can notice when they change.
pub fn load_to_serve(path: &Path) -> Result<(Config, Inputs), Failure> {
    let inputs = Inputs::default();
    let (config, warnings) =
        Config::load_to_serve(path, &inputs).map_err(Failure::Configuration)?;
    log_warnings(warnings);
    Ok((config, inputs))
}
