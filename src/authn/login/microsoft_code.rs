//! Extracts Entra ID's error code from a provider's description of an error.

use std::fmt;

/// An `AADSTS` code, if the description began with one. It displays as a suffix for a message, or
/// as nothing. The rest of a description may hold secrets, and is never logged.
#[derive(Clone, Debug)]
pub struct MicrosoftCode(Option<String>);

impl MicrosoftCode {
    pub fn parse(description: Option<&str>) -> Self {
        let first_word = description.and_then(|text| text.split(':').next());
        let is_code = |word: &&str| {
            word.strip_prefix("AADSTS")
                .is_some_and(|number| number.parse::<u32>().is_ok())
        };
        Self(first_word.filter(is_code).map(String::from))
    }
}

impl fmt::Display for MicrosoftCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Some(code) => write!(f, " ({code})"),
            None => Ok(()),
        }
    }
}
