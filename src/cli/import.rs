//! `doorward import`.

use std::path::PathBuf;

use super::{Failure, output};
use crate::import;

#[derive(clap::Args)]
pub struct Arguments {
    product: Product,
    file: PathBuf,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Product {
    /// An XML access rule
    Sintelix,
    /// A table of claim checks, as CSV or Markdown
    Interject,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let toml = match arguments.product {
        Product::Sintelix => import::sintelix(&arguments.file)?,
        Product::Interject => import::interject(&arguments.file)?,
    };
    output::print(toml.trim_end())
}
