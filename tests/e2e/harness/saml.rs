//! A mock SAML provider. It writes XML that is canonical already, and so signs without our XML library.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::sync::{Arc, LazyLock, Mutex};

use aws_lc_rs::aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::cipher::{AES_128, PaddedBlockEncryptingKey, UnboundCipherKey};
use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::rsa::{
    OAEP_SHA1_MGF1SHA1, OAEP_SHA256_MGF1SHA256, OaepPublicEncryptingKey, PublicEncryptingKey,
};
use aws_lc_rs::signature::{RSA_PKCS1_2048_8192_SHA256, UnparsedPublicKey};
use axum::Router;
use axum::routing::get;
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use flate2::Compression;
use flate2::read::DeflateDecoder;
use flate2::write::DeflateEncoder;
use jiff::{SignedDuration, Timestamp};
use rcgen::{CertificateParams, CertifiedKey, KeyPair, PKCS_RSA_SHA256, PublicKeyData, SigningKey};
use tempfile::TempDir;
use url::form_urlencoded::{Serializer, byte_serialize};

use super::server::{self, Switchboard};
use super::{Browser, Page, WIKI, World};

pub const IDP: &str = "https://idp.test/entity";
pub const SP: &str = "https://auth.test/.doorward/saml/partners";
pub const SAML: &str = r#"xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion""#;
const SAMLP: &str = r#"xmlns:samlp="urn:oasis:names:tc:SAML:2.0:protocol""#;
const DS: &str = r#"xmlns:ds="http://www.w3.org/2000/09/xmldsig#""#;
pub const EXCLUSIVE: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";
const RSA_SHA256: &str = "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256";
pub const SUCCESS: &str = "urn:oasis:names:tc:SAML:2.0:status:Success";

/// The provider's key, another, and doorward's.
pub static KEYS: LazyLock<[CertifiedKey<KeyPair>; 3]> = LazyLock::new(|| {
    [(); 3].map(|()| {
        let signing_key = KeyPair::generate_for(&PKCS_RSA_SHA256).unwrap();
        CertifiedKey {
            cert: CertificateParams::default()
                .self_signed(&signing_key)
                .unwrap(),
            signing_key,
        }
    })
});

pub struct Idp {
    pub url: String,
    pub line: Arc<Switchboard>,
    metadata: Arc<Mutex<String>>,
    folder: TempDir,
}

impl Idp {
    pub async fn start() -> Self {
        let (listener, url) = server::bind("http").await;
        let published = Arc::new(Mutex::new(metadata(IDP, &[0])));
        let shared = Arc::clone(&published);
        let router = Router::new().route(
            "/metadata",
            get(async move || shared.lock().unwrap().clone()),
        );
        let idp = Self {
            url,
            line: server::serve(listener, None, router),
            metadata: published,
            folder: tempfile::tempdir().unwrap(),
        };
        idp.file("idp.pem", KEYS[0].cert.pem());
        idp.file("sp.pem", KEYS[2].cert.pem());
        idp.file("sp.key", KEYS[2].signing_key.serialize_pem());
        idp
    }

    pub fn publish(&self, metadata: String) {
        *self.metadata.lock().unwrap() = metadata;
    }

    pub fn file(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        std::fs::write(self.path(name), content).unwrap();
        self.path(name)
    }

    pub fn path(&self, name: &str) -> String {
        self.folder.path().join(name).display().to_string()
    }

    /// Makes this the only provider. `settings` are further lines of its table, and any tables after it.
    pub fn config(&self, settings: &str) -> String {
        let has = |key: &str| settings.lines().any(|line| line.starts_with(key));
        let metadata = if has("metadata =") || has("sso_url") {
            String::new()
        } else {
            format!("metadata = '{}/metadata'", self.url)
        };
        let cert = self.path("sp.pem");
        let key = self.path("sp.key");
        format!(
            "providers.corp = '$REMOVE'\n[providers.partners]\ntype = 'saml'\ncert = '{cert}'\nkey = '{key}'\n{metadata}\n{settings}"
        )
    }

    pub async fn with_world(settings: &str) -> (Self, World) {
        let idp = Self::start().await;
        let world = World::with(&idp.config(settings)).await;
        (idp, world)
    }
}

pub fn metadata(entity_id: &str, keys: &[usize]) -> String {
    let key = |key: &usize| {
        let certificate = BASE64.encode(KEYS[*key].cert.der());
        format!(
            "<KeyDescriptor><ds:KeyInfo {DS}><ds:X509Data><ds:X509Certificate>{certificate}</ds:X509Certificate></ds:X509Data></ds:KeyInfo></KeyDescriptor>"
        )
    };
    let service = |name, binding, path| {
        format!(
            r#"<{name} Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-{binding}" Location="https://idp.test/{path}"></{name}>"#
        )
    };
    format!(
        r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="{entity_id}"><IDPSSODescriptor>{}{}{}{}</IDPSSODescriptor></EntityDescriptor>"#,
        keys.iter().map(key).collect::<String>(),
        service("SingleLogoutService", "Redirect", "slo"),
        service("SingleSignOnService", "POST", "sso"),
        service("SingleSignOnService", "Redirect", "sso"),
    )
}

pub fn in_seconds(seconds: i64) -> String {
    format!(
        "{:.3}",
        Timestamp::now() + SignedDuration::from_secs(seconds)
    )
}

/// A message that doorward sent by the Redirect binding.
pub struct Sent {
    pub xml: String,
    pub relay_state: String,
    pub is_signed: bool,
}

impl Sent {
    /// Also asserts that a signature verifies with the configured key.
    pub fn read(url: &str) -> Self {
        let query = url.split_once('?').unwrap().1;
        let fields: HashMap<_, _> = url::form_urlencoded::parse(query.as_bytes())
            .into_owned()
            .collect();
        let deflated = BASE64
            .decode(
                fields
                    .get("SAMLRequest")
                    .or(fields.get("SAMLResponse"))
                    .unwrap(),
            )
            .unwrap();
        let mut xml = String::new();
        DeflateDecoder::new(&deflated[..])
            .read_to_string(&mut xml)
            .unwrap();
        roxmltree::Document::parse(&xml).unwrap();
        if let Some((signed, _)) = query.split_once("&Signature=") {
            let key = UnparsedPublicKey::new(
                &RSA_PKCS1_2048_8192_SHA256,
                KEYS[2].signing_key.public_key_raw(),
            );
            key.verify(
                signed.as_bytes(),
                &BASE64.decode(&fields["Signature"]).unwrap(),
            )
            .unwrap();
        }
        Self {
            xml,
            relay_state: fields.get("RelayState").cloned().unwrap_or_default(),
            is_signed: fields.contains_key("Signature"),
        }
    }

    pub fn id(&self) -> &str {
        self.xml
            .split(" ID=\"")
            .nth(1)
            .unwrap()
            .split('"')
            .next()
            .unwrap()
    }
}

pub fn attribute(name: &str, values: &[&str]) -> String {
    let values: String = values
        .iter()
        .map(|value| format!("<saml:AttributeValue>{value}</saml:AttributeValue>"))
        .collect();
    format!(r#"<saml:Attribute Name="{name}">{values}</saml:Attribute>"#)
}

fn answering(request: Option<&str>) -> String {
    request
        .map(|id| format!(r#" InResponseTo="{id}""#))
        .unwrap_or_default()
}

/// For the engineer, unsigned.
pub fn assertion(request: Option<&str>) -> String {
    let id = fastrand::u64(..);
    let now = in_seconds(0);
    let soon = in_seconds(300);
    let answering = answering(request);
    format!(
        r#"<saml:Assertion {SAML} ID="_a{id}" IssueInstant="{now}" Version="2.0"><saml:Issuer>{IDP}</saml:Issuer><saml:Subject><saml:NameID Format="urn:oasis:names:tc:SAML:2.0:nameid-format:persistent" NameQualifier="a&amp;b">engineer</saml:NameID><saml:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer"><saml:SubjectConfirmationData{answering} NotOnOrAfter="{soon}" Recipient="{SP}/acs"></saml:SubjectConfirmationData></saml:SubjectConfirmation></saml:Subject><saml:Conditions NotBefore="{now}" NotOnOrAfter="{soon}"><saml:AudienceRestriction><saml:Audience>{SP}/metadata</saml:Audience></saml:AudienceRestriction></saml:Conditions><saml:AuthnStatement AuthnInstant="{now}" SessionIndex="first"><saml:AuthnContext><saml:AuthnContextClassRef>urn:password</saml:AuthnContextClassRef></saml:AuthnContext></saml:AuthnStatement><saml:AttributeStatement>{}{}</saml:AttributeStatement></saml:Assertion>"#,
        attribute("mail", &["engineer@example.com"]),
        attribute("memberOf", &["engineering"]),
    )
}

fn message(name: &str, path: &str, request: Option<&str>, content: &str) -> String {
    let id = fastrand::u64(..);
    let now = in_seconds(0);
    let answering = answering(request);
    format!(
        r#"<samlp:{name} {SAMLP} Destination="{SP}/{path}" ID="_m{id}"{answering} IssueInstant="{now}" Version="2.0"><saml:Issuer {SAML}>{IDP}</saml:Issuer>{content}</samlp:{name}>"#
    )
}

fn success() -> String {
    format!(
        r#"<samlp:Status><samlp:StatusCode Value="{SUCCESS}"></samlp:StatusCode></samlp:Status>"#
    )
}

pub fn response(request: Option<&str>, content: &str) -> String {
    message("Response", "acs", request, &(success() + content))
}

pub fn logout_request(user: &str, session_index: Option<&str>) -> String {
    let index = session_index
        .map(|index| format!("<samlp:SessionIndex>{index}</samlp:SessionIndex>"))
        .unwrap_or_default();
    message(
        "LogoutRequest",
        "slo",
        None,
        &format!("<saml:NameID {SAML}>{user}</saml:NameID>{index}"),
    )
}

pub fn logout_response(request: &str) -> String {
    message("LogoutResponse", "slo", Some(request), &success())
}

pub fn sign(xml: &str) -> String {
    sign_with(xml, 0, |info| info)
}

/// Signs the root, and encloses the certificate. `alter` changes the SignedInfo before it is signed.
pub fn sign_with(xml: &str, key: usize, alter: impl Fn(String) -> String) -> String {
    let id = xml
        .split(" ID=\"")
        .nth(1)
        .unwrap()
        .split('"')
        .next()
        .unwrap();
    let method = |name, algorithm| format!(r#"<ds:{name} Algorithm="{algorithm}"></ds:{name}>"#);
    let info = alter(format!(
        r##"<ds:SignedInfo {DS}>{}{}<ds:Reference URI="#{id}"><ds:Transforms>{}{}</ds:Transforms>{}<ds:DigestValue>{}</ds:DigestValue></ds:Reference></ds:SignedInfo>"##,
        method("CanonicalizationMethod", EXCLUSIVE),
        method("SignatureMethod", RSA_SHA256),
        method(
            "Transform",
            "http://www.w3.org/2000/09/xmldsig#enveloped-signature"
        ),
        method("Transform", EXCLUSIVE),
        method("DigestMethod", "http://www.w3.org/2001/04/xmlenc#sha256"),
        BASE64.encode(digest(&SHA256, xml.as_bytes())),
    ));
    let signature = format!(
        "<ds:Signature {DS}>{}<ds:SignatureValue>{}</ds:SignatureValue><ds:KeyInfo><ds:X509Data><ds:X509Certificate>{}</ds:X509Certificate></ds:X509Data></ds:KeyInfo></ds:Signature>",
        info.replace(&format!(" {DS}"), ""),
        BASE64.encode(KEYS[key].signing_key.sign(info.as_bytes()).unwrap()),
        BASE64.encode(KEYS[key].cert.der()),
    );
    let after = if xml.contains("</saml:Issuer>") {
        "</saml:Issuer>"
    } else {
        ">"
    };
    xml.replacen(after, &format!("{after}{signature}"), 1)
}

#[derive(Clone, Copy, Debug)]
pub enum Sealing {
    /// With XML Encryption 1.1's OAEP, and the key beside the data.
    Gcm,
    /// With the older OAEP, and the key inside the data.
    Cbc,
}

pub fn encrypt(xml: &str, sealing: Sealing, to: usize) -> String {
    const XENC: &str = "http://www.w3.org/2001/04/xmlenc#";
    const XENC11: &str = "http://www.w3.org/2009/xmlenc11#";
    let secret = fastrand::u128(..).to_le_bytes();
    let mut text = xml.as_bytes().to_vec();
    let (cipher, start, transport, padding) = match sealing {
        Sealing::Gcm => {
            let key = LessSafeKey::new(UnboundKey::new(&AES_128_GCM, &secret).unwrap());
            key.seal_in_place_append_tag(
                Nonce::assume_unique_for_key([7; 12]),
                Aad::empty(),
                &mut text,
            )
            .unwrap();
            let hashes = format!(
                r#"<ds:DigestMethod {DS} Algorithm="{XENC}sha256"></ds:DigestMethod><MGF xmlns="{XENC11}" Algorithm="{XENC11}mgf1sha256"></MGF>"#
            );
            (
                format!("{XENC11}aes128-gcm"),
                vec![7; 12],
                format!(r#""{XENC11}rsa-oaep">{hashes}"#),
                &OAEP_SHA256_MGF1SHA256,
            )
        }
        Sealing::Cbc => {
            let key = PaddedBlockEncryptingKey::cbc_pkcs7(
                UnboundCipherKey::new(&AES_128, &secret).unwrap(),
            )
            .unwrap();
            let context = key.encrypt(&mut text).unwrap();
            let start = <&[u8]>::try_from(&context).unwrap().to_vec();
            (
                format!("{XENC}aes128-cbc"),
                start,
                format!(r#""{XENC}rsa-oaep-mgf1p">"#),
                &OAEP_SHA1_MGF1SHA1,
            )
        }
    };
    let public =
        PublicEncryptingKey::from_der(&KEYS[to].signing_key.subject_public_key_info()).unwrap();
    let mut wrapped = [0; 256];
    OaepPublicEncryptingKey::new(public)
        .unwrap()
        .encrypt(padding, &secret, &mut wrapped, None)
        .unwrap();
    let value = |bytes: &[u8]| {
        format!(
            "<CipherData><CipherValue>{}</CipherValue></CipherData>",
            BASE64.encode(bytes)
        )
    };
    let key = format!(
        "<EncryptionMethod Algorithm={transport}</EncryptionMethod>{}</EncryptedKey>",
        value(&wrapped)
    );
    let (inside, beside) = match sealing {
        Sealing::Gcm => (
            String::new(),
            format!(r#"<EncryptedKey xmlns="{XENC}">{key}"#),
        ),
        Sealing::Cbc => (
            format!("<ds:KeyInfo {DS}><EncryptedKey>{key}</ds:KeyInfo>"),
            String::new(),
        ),
    };
    format!(
        r#"<saml:EncryptedAssertion {SAML}><EncryptedData xmlns="{XENC}"><EncryptionMethod Algorithm="{cipher}"></EncryptionMethod>{inside}{}</EncryptedData>{beside}</saml:EncryptedAssertion>"#,
        value(&[start, text].concat())
    )
}

/// The URL that takes a message to doorward, signed over lower-case escapes as Microsoft's are.
pub fn redirect_url(field: &str, xml: &str, relay_state: &str, key: Option<usize>) -> String {
    let mut deflater = DeflateEncoder::new(Vec::new(), Compression::best());
    deflater.write_all(xml.as_bytes()).unwrap();
    let escape = |text: &str| {
        let piece = |piece: &str| {
            if piece.starts_with('%') {
                piece.to_lowercase()
            } else {
                piece.into()
            }
        };
        byte_serialize(text.as_bytes())
            .map(piece)
            .collect::<String>()
    };
    let mut query = format!(
        "{field}={}&RelayState={}",
        escape(&BASE64.encode(deflater.finish().unwrap())),
        escape(relay_state)
    );
    if let Some(key) = key {
        query += &format!("&SigAlg={}", escape(RSA_SHA256));
        query += &format!(
            "&Signature={}",
            escape(&BASE64.encode(KEYS[key].signing_key.sign(query.as_bytes()).unwrap()))
        );
    }
    format!("{SP}/slo?{query}")
}

pub fn form(field: &str, xml: &str, relay_state: &str) -> String {
    Serializer::new(String::new())
        .append_pair(field, &BASE64.encode(xml))
        .append_pair("RelayState", relay_state)
        .finish()
}

impl Browser {
    pub async fn saml_request(&mut self, url: &str) -> Sent {
        Sent::read(&self.open_until(url, "https://idp.test/sso").await)
    }

    /// Posts as a provider's page does, where SameSite withholds every cookie, and follows redirects.
    pub async fn post_cross_site(&mut self, url: &str, body: &str) -> Page {
        let page = Browser::new(self.doorward, "").submit(url, body).await;
        if page.status == 303 {
            self.open(&page.location()).await
        } else {
            page
        }
    }

    /// Sets out for the wiki, and brings back what `answer` makes of the request's ID.
    pub async fn saml_sign_in(&mut self, answer: impl FnOnce(Option<&str>) -> String) -> Page {
        let request = self.saml_request(WIKI).await;
        self.post_cross_site(
            &format!("{SP}/acs"),
            &form(
                "SAMLResponse",
                &answer(Some(request.id())),
                &request.relay_state,
            ),
        )
        .await
    }
}

/// A response whose assertion is signed, after one replacement in it.
pub fn with_change(from: &str, to: &str) -> impl Fn(Option<&str>) -> String {
    move |request| {
        let assertion = assertion(request);
        assert!(assertion.contains(from), "{from}");
        response(request, &sign(&assertion.replacen(from, to, 1)))
    }
}

pub fn proper(request: Option<&str>) -> String {
    response(request, &sign(&assertion(request)))
}
