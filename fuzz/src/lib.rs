//! doorward's SAML parsing, compiled from its own source, and what each target does with an input.
#![allow(dead_code, reason = "the targets send no messages")]

#[path = "../../src/base"]
mod base {
    pub mod quoting;
}
#[path = "../../src/saml/mod.rs"]
pub mod saml;

use std::sync::LazyLock;
use std::time::Duration;

use rcgen::{CertificateParams, KeyPair, PKCS_RSA_SHA256};

use saml::assertion::Assertion;
use saml::binding::Envelope;
use saml::logout::{LogoutRequest, verify_response};
use saml::metadata::Metadata;
use saml::response::{Parties, Response};
use saml::xml::{self, MESSAGE_LIMITS, Tree};
use saml::{Certificate, Clock, OwnKey, Trust};

/// New at each run, so no input can be signed with it.
static KEY: LazyLock<(OwnKey, [Certificate; 1])> = LazyLock::new(|| {
    let key = KeyPair::generate_for(&PKCS_RSA_SHA256).unwrap();
    let certificate = CertificateParams::default()
        .self_signed(&key)
        .unwrap()
        .der()
        .to_vec();
    (
        OwnKey::new(&key.serialize_der()).unwrap(),
        [certificate.into()],
    )
});
const PARTIES: Parties<'_> = Parties {
    provider: "idp",
    own_entity_id: "sp",
    own_url: "url",
};

fn trust() -> Trust<'static> {
    Trust {
        certificates: &KEY.1,
        own_key: Some(&KEY.0),
        allow_sha1: true,
        allow_cbc: true,
    }
}

/// Its leeway lets any date through, so that the code behind the checks of time is reached.
fn clock() -> Clock {
    Clock {
        now: jiff::Timestamp::UNIX_EPOCH,
        leeway: Duration::MAX,
    }
}

pub fn metadata(bytes: &[u8]) {
    let Ok(text) = xml::decode(bytes) else { return };
    if let Ok(metadata) = Metadata::read(&text, None, None) {
        let _ = metadata
            .certificates
            .iter()
            .filter_map(Certificate::expires_at)
            .min();
    }
    assert!(
        Metadata::read(&text, Some("idp"), Some(trust())).is_err(),
        "a forged signature was accepted"
    );
}

pub fn response(bytes: &[u8]) {
    let Ok(text) = xml::decode(bytes) else { return };
    assert!(
        Response::verify(&text, trust(), clock()).is_err(),
        "a forged response was accepted"
    );
    // What a provider with the right key could make us read.
    let Ok(tree) = Tree::parse(&text, MESSAGE_LIMITS) else {
        return;
    };
    for node in tree.root().into_iter().flat_map(|root| root.elements()) {
        let _ = Assertion::read(node, trust(), clock());
    }
}

/// The input is taken as a query, as a form, and as the XML that either carries.
pub fn logout(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let carried = saml::binding::query(saml::binding::REQUEST, &text, Some("state"), None).unwrap();
    let falsely_signed =
        format!("{carried}&SigAlg=http://www.w3.org/2000/09/xmldsig%23rsa-sha1&Signature=AAAA");
    let envelopes = [&*text, &carried, &falsely_signed].map(Envelope::from_query);
    for envelope in envelopes
        .into_iter()
        .chain([Envelope::from_form(bytes)])
        .flatten()
    {
        assert!(
            LogoutRequest::verify(&envelope, &PARTIES, trust(), clock()).is_err(),
            "a forged request was accepted"
        );
        assert!(
            verify_response(&envelope, "id", &PARTIES, trust()).is_err(),
            "a forged response was accepted"
        );
    }
    if let Ok(tree) = Tree::parse(&text, MESSAGE_LIMITS) {
        let _ = tree
            .root()
            .and_then(|root| LogoutRequest::read(root, trust(), clock()));
    }
}
