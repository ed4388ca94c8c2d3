//! The ways in which a call to a remote system fails. Each message is written for an administrator.
//!
//! The remote system is an LDAP server, Okta, Google or a SCIM server. A caller puts the name of
//! the configured source or group before the message, and "it" and "its" refer to that.

use std::fmt;
use std::time::Duration;

use http::StatusCode;

use crate::base::quoting::quoted;
use crate::net::http_client::CallError;

#[derive(Debug, thiserror::Error)]
pub enum RemoteError {
    #[error(transparent)]
    Tls(#[from] rustls::Error),
    #[error(transparent)]
    TooManyEntries(#[from] TooManyEntries),
    #[error("the listing does not end: it had {limit} empty pages in a row")]
    TooManyEmptyPages { limit: usize },

    #[error(transparent)]
    Call(#[from] CallError),
    #[error("{0}; its rate limit is used up, so try again later")]
    RateLimited(FailedRequest),
    #[error("{0}; check the credentials, and their permissions")]
    Unauthorized(FailedRequest),
    #[error("{0}")]
    Status(FailedRequest),
    #[error("the response to {request} does not contain {expected}; check `url`")]
    UnexpectedBody {
        request: String,
        expected: &'static str,
    },

    #[error("the listing does not end: the page at {url} names itself as the next page")]
    OktaPageLoop { url: String },
    #[error(
        "its next page is at {}, which is another server; set `url` to that one if it is Okta",
        quoted(.link)
    )]
    OktaPageElsewhere { link: String },

    #[error("its credentials were not read")]
    GoogleCredentialsMissing,
    #[error("a cryptographic operation failed")]
    GoogleAssertionUnsigned,

    #[error("several groups are named {name}; give the id of one as `group`")]
    ScimGroupAmbiguous { name: String },
    #[error("its listing of users ended after {listed} of {total}")]
    ScimListingIncomplete { listed: usize, total: u64 },

    #[error("{url}: {cause}")]
    LdapConnection {
        url: String,
        cause: Box<ldap3::LdapError>,
    },
    #[error("{0}; for a private CA, set its `ca`")]
    LdapCertificate(Box<RemoteError>),
    #[error("{url}: no answer within {timeout:?}")]
    LdapTimeout { url: String, timeout: Duration },
    #[error("{url} answered something that is not LDAP")]
    LdapMalformed { url: String },
    #[error("{url} refused {operation}: {}{help}", quoted(.result))]
    LdapRefused {
        url: String,
        operation: Box<LdapOperation>,
        /// The server's result code and diagnostic message.
        result: String,
        /// Advice that begins with "; ", or else an empty string.
        help: &'static str,
    },
    #[error("{dn} cannot be read; check the permissions of `bind_dn`")]
    LdapEntryHidden { dn: String },
}

#[derive(Debug, thiserror::Error)]
#[error("it has more than the limit of {limit} entries; narrow it, or raise `[limits] people`")]
pub struct TooManyEntries {
    pub limit: usize,
}

/// An HTTP request that was answered with a status other than success.
#[derive(Debug)]
pub struct FailedRequest {
    /// The request's method and URL.
    pub request: String,
    pub status: StatusCode,
    /// The server's own error message, if the body has one.
    pub detail: Option<String>,
}

impl fmt::Display for FailedRequest {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} answered {}", self.request, self.status)?;
        match &self.detail {
            Some(detail) => write!(out, ", {}", quoted(detail)),
            None => Ok(()),
        }
    }
}

/// What an LDAP server was asked to do, with the DN that it concerned.
#[derive(Debug)]
pub enum LdapOperation {
    Bind,
    Search(String),
    Read(String),
    Modify(String),
}

impl fmt::Display for LdapOperation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bind => out.write_str("the bind"),
            Self::Search(base) => write!(out, "the search of {base}"),
            Self::Read(dn) => write!(out, "the reading of {dn}"),
            Self::Modify(dn) => write!(out, "the change of {dn}"),
        }
    }
}
