//! Verifies XML signatures of the one shape that SAML needs (SAML Core 5.4). Any other shape is
//! refused before the library sees it, because the library would accept SHA-1, run XSLT, and open a
//! relative `Reference` as a file.
//!
//! That shape is an enveloped signature with a single `Reference`, to its own parent. The library
//! is bergshamra, which `security` wraps.

use std::collections::HashSet;

use super::certificate::Certificate;
use super::xml::{Name, Node};
use super::{DSIG, Result, SamlError, Trust, security};

const SIGNATURE: Name = (DSIG, "Signature");
const ENVELOPED: &str = "http://www.w3.org/2000/09/xmldsig#enveloped-signature";
const EXCLUSIVE: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";
const CANONICAL_FORMS: [&str; 6] = [
    EXCLUSIVE,
    "http://www.w3.org/2001/10/xml-exc-c14n#WithComments",
    "http://www.w3.org/TR/2001/REC-xml-c14n-20010315",
    "http://www.w3.org/TR/2001/REC-xml-c14n-20010315#WithComments",
    "http://www.w3.org/2006/12/xml-c14n11",
    "http://www.w3.org/2006/12/xml-c14n11#WithComments",
];
const METHODS: [&str; 9] = [
    security::RSA_SHA256,
    "http://www.w3.org/2001/04/xmldsig-more#rsa-sha384",
    "http://www.w3.org/2001/04/xmldsig-more#rsa-sha512",
    "http://www.w3.org/2007/05/xmldsig-more#sha256-rsa-MGF1",
    "http://www.w3.org/2007/05/xmldsig-more#sha384-rsa-MGF1",
    "http://www.w3.org/2007/05/xmldsig-more#sha512-rsa-MGF1",
    "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256",
    "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha384",
    "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha512",
];
const DIGESTS: [&str; 3] = [
    "http://www.w3.org/2001/04/xmlenc#sha256",
    "http://www.w3.org/2001/04/xmldsig-more#sha384",
    "http://www.w3.org/2001/04/xmlenc#sha512",
];
const RSA_SHA1: &str = "http://www.w3.org/2000/09/xmldsig#rsa-sha1";
pub(super) const SHA1: &str = "http://www.w3.org/2000/09/xmldsig#sha1";
/// The limit on an `InclusiveNamespaces` prefix list, which canonicalisation goes through at every
/// element.
const MAX_PREFIX_LIST_BYTES: usize = 512;

/// Verifies every signature under `root`. Each must be a child of one of `signable`; the result
/// says which of those are signed. Having no signature is not an error, so the caller must look at
/// the result.
pub fn verify<const N: usize>(
    root: Node<'_>,
    signable: [Node<'_>; N],
    trust: Trust<'_>,
) -> Result<[bool; N]> {
    check_unique_ids(root)?;
    let signatures: Vec<_> = root
        .descendants()
        .filter(|node| node.is(SIGNATURE))
        .collect();
    let mut is_signed = [false; N];
    for signature in &signatures {
        let parent = signature.parent().map(|parent| parent.id);
        match signable
            .iter()
            .zip(&mut is_signed)
            .find(|(node, _)| Some(node.id) == parent)
        {
            Some((_, is_signed @ false)) => *is_signed = true,
            _ => return Err(SamlError::MisplacedSignature),
        }
        check_shape(*signature, trust)?;
    }
    if !signatures.is_empty() {
        security::verify(&signatures, &Certificate::usable_keys(trust.certificates)?)?;
    }
    Ok(is_signed)
}

/// Verifies only the root's own signature. This is for aggregate metadata, whose entities may carry
/// signatures of their own.
pub fn verify_outermost(root: Node<'_>, trust: Trust<'_>) -> Result<()> {
    let first = root.descendants().find(|node| node.is(SIGNATURE));
    let own = first
        .filter(|first| first.parent().is_some_and(|parent| parent.id == root.id))
        .ok_or(SamlError::Unsigned)?;
    check_shape(own, trust)?;
    security::verify(&[own], &Certificate::usable_keys(trust.certificates)?)
}

/// Verifies a signature over raw bytes, as the HTTP-Redirect binding uses.
pub fn verify_detached(
    method: &str,
    text: &[u8],
    signature: &[u8],
    trust: Trust<'_>,
) -> Result<()> {
    check_algorithm(method, &METHODS, RSA_SHA1, trust)?;
    if Certificate::usable_keys(trust.certificates)?
        .iter()
        .any(|key| key.has_signed(method, text, signature))
    {
        return Ok(());
    }
    Err(SamlError::BadQuerySignature)
}

/// Refuses a repeated `ID`, with which a `Reference` could cover one element while another is read.
fn check_unique_ids(root: Node<'_>) -> Result<()> {
    let mut seen = HashSet::new();
    let ids = [root]
        .into_iter()
        .chain(root.descendants())
        .filter_map(|node| node.attribute("ID"));
    match ids.into_iter().find(|id| !seen.insert(*id)) {
        Some(id) => Err(SamlError::DuplicateId { id: id.into() }),
        None => Ok(()),
    }
}

fn check_shape(signature: Node<'_>, trust: Trust<'_>) -> Result<()> {
    let plain = exact_children(signature, ["SignedInfo", "SignatureValue"]);
    let [info, value] = plain.or_else(|_| {
        exact_children(signature, ["SignedInfo", "SignatureValue", "KeyInfo"])
            .map(|[info, value, _]| [info, value])
    })?;
    let [form, method, reference] = exact_children(
        info,
        ["CanonicalizationMethod", "SignatureMethod", "Reference"],
    )?;
    let [transforms, digest, _] =
        exact_children(reference, ["Transforms", "DigestMethod", "DigestValue"])?;
    // The library reads attributes by their local name alone, and a value only up to a comment.
    if !info.descendants().chain([value]).all(Node::is_plain) {
        return Err(SamlError::ForeignSignatureContent);
    }
    check_canonical_form(form)?;
    check_algorithm(method.required("Algorithm")?, &METHODS, RSA_SHA1, trust)?;
    check_algorithm(digest.required("Algorithm")?, &DIGESTS, SHA1, trust)?;

    let id = signature
        .parent()
        .ok_or(SamlError::SignatureWithoutParent)?
        .required("ID")?;
    // Only a plain name is allowed, so that the URI cannot be read as an XPointer expression.
    let is_name = id
        .chars()
        .all(|letter| letter.is_alphanumeric() || "_-.:".contains(letter));
    if !is_name
        || reference
            .attribute("URI")
            .and_then(|uri| uri.strip_prefix('#'))
            != Some(id)
    {
        return Err(SamlError::WrongReference);
    }
    let steps: Vec<_> = transforms.elements().collect();
    match steps.as_slice() {
        _ if !steps.iter().all(|step| step.is((DSIG, "Transform"))) => {
            Err(SamlError::ForeignTransformElement)
        }
        [first, rest @ ..]
            if first.attribute("Algorithm") == Some(ENVELOPED) && rest.len() <= 1 =>
        {
            rest.iter().try_for_each(|form| check_canonical_form(*form))
        }
        _ => Err(SamlError::WrongTransforms),
    }
}

/// Returns the children of `parent`, which must have these names in this order.
fn exact_children<'a, const N: usize>(
    parent: Node<'a>,
    names: [&'static str; N],
) -> Result<[Node<'a>; N]> {
    let children = <[Node<'_>; N]>::try_from(parent.elements().collect::<Vec<_>>()).ok();
    children
        .filter(|children| {
            children
                .iter()
                .zip(names)
                .all(|(child, name)| child.is((DSIG, name)))
        })
        .ok_or_else(|| SamlError::WrongSignatureChildren {
            element: parent.name().into(),
            expected: names.to_vec(),
        })
}

fn check_canonical_form(form: Node<'_>) -> Result<()> {
    let algorithm = form.required("Algorithm")?;
    if !CANONICAL_FORMS.contains(&algorithm) {
        return Err(SamlError::UnsupportedTransform {
            algorithm: algorithm.into(),
        });
    }
    let is_short_list = |list: Node<'_>| {
        list.is((EXCLUSIVE, "InclusiveNamespaces"))
            && list
                .attribute("PrefixList")
                .is_none_or(|prefixes| prefixes.len() <= MAX_PREFIX_LIST_BYTES)
    };
    if form.elements().count() > 1 || !form.elements().all(is_short_list) {
        return Err(SamlError::InvalidPrefixList {
            limit: MAX_PREFIX_LIST_BYTES,
        });
    }
    Ok(())
}

fn check_algorithm(
    algorithm: &str,
    allowed: &[&str],
    sha1_algorithm: &str,
    trust: Trust<'_>,
) -> Result<()> {
    if allowed.contains(&algorithm) || (algorithm == sha1_algorithm && trust.allow_sha1) {
        Ok(())
    } else if algorithm == sha1_algorithm {
        Err(SamlError::Sha1NotAllowed)
    } else {
        Err(SamlError::UnsupportedAlgorithm {
            algorithm: algorithm.into(),
        })
    }
}
