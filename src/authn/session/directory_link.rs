//! Defines what a session needs from the directory. This layer may not import the directory, so it
//! calls it through a trait.
//!
//! The *directory* is doorward's synced list of people. A *user* is an account at a provider, and
//! is *linked* to the *person* in the directory who has the same *key*, such as an email address.

use futures_util::future::BoxFuture;

use crate::authn::Credential;
use crate::authn::login::Identity;
use crate::policy::DirectoryFacts;
use crate::store::StoreError;

/// What the directory knows about one user.
#[derive(Default)]
pub struct DirectoryLink {
    /// The key by which the user is linked to a person. A change to a person with this key affects
    /// the user, even if no such person exists yet.
    pub key: Option<String>,
    /// The person to whom the user is linked, if there is one.
    pub person_id: Option<String>,
    /// What rules are told about the user from the directory.
    pub facts: Option<Box<DirectoryFacts>>,
    /// If the user is no longer linked to their former person, this is that person's key, or their
    /// id if they have no key.
    pub former_key: Option<String>,
    /// The id and the addresses of the person whom `facts` describes. A block that names any of
    /// them applies to the user.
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
