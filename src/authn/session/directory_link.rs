//! What a session needs from the directory. The directory is a later layer, so it is asked through a trait.

use futures_util::future::BoxFuture;

use crate::authn::Credential;
use crate::authn::login::Identity;
use crate::policy::DirectoryFacts;
use crate::store::StoreError;

/// What the directory has on one user.
#[derive(Default)]
pub struct DirectoryLink {
    /// The value by which the user is linked. A change to a person with this key concerns them, even if there is none yet.
    pub key: Option<String>,
    /// The person to whom the user is linked, if there is one.
    pub person_id: Option<String>,
    pub facts: Option<Box<DirectoryFacts>>,
    /// Where the user is no longer linked to their person, this is that person's key, or else their id.
    pub former_key: Option<String>,
    /// The id and the addresses of the person whom `facts` describes.
    pub names: Vec<String>,
}

pub trait DirectoryLookup: Send + Sync {
    fn find<'a>(
        &'a self,
        user_id: &'a str,
        identity: &'a Identity,
        credential: &'static dyn Credential,
    ) -> BoxFuture<'a, Result<DirectoryLink, StoreError>>;
}
