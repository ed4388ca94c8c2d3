//! Parses XML, within size limits, into one tree that serves both signature verification and
//! reading. Elements are matched by namespace and local name.
//!
//! With a single tree, what was verified cannot differ from what is read.

use std::borrow::Cow;
use std::collections::HashSet;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use uppsala::pull::{PullEvent, PullParser};
use uppsala::{Document, Element, NodeId, NodeKind, Parser};

use super::{Result, SamlError};

const MAX_DEPTH: u32 = 32;
/// The limit on one element's attributes, and on the namespaces in scope. Canonicalisation
/// processes these again at every node.
const MAX_ATTRIBUTES: usize = 128;

/// A namespace and a local name.
pub type Name = (&'static str, &'static str);

#[derive(Clone, Copy)]
pub struct Limits {
    pub bytes: usize,
    /// Attributes and namespace declarations count as nodes too.
    pub nodes: usize,
}

pub const MESSAGE_LIMITS: Limits = Limits {
    bytes: 1 << 20,
    nodes: 50_000,
};
pub const METADATA_LIMITS: Limits = Limits {
    bytes: 64 << 20,
    nodes: 2_000_000,
};

impl Limits {
    pub fn check_header_size(self, length: usize) -> Result<()> {
        if length > self.bytes {
            return Err(SamlError::TooLarge {
                limit_mib: self.bytes >> 20,
            });
        }
        Ok(())
    }
}

/// Decodes a document to text. The encoding comes from a byte order mark, else from the first
/// character (for UTF-16), else from the XML declaration if the bytes are not valid UTF-8.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>> {
    let encoding_without_bom = match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => declared_encoding(bytes).unwrap_or(UTF_8),
    };
    match encoding_without_bom.decode(bytes) {
        (text, _, false) => Ok(text),
        (_, encoding, true) => Err(SamlError::Undecodable {
            encoding: encoding.name(),
        }),
    }
}

fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = bytes
        .strip_prefix(b"<?xml")?
        .split(|byte| *byte == b'>')
        .next()?;
    let mut pieces = declaration.split(|byte| b"\"'".contains(byte));
    pieces.find(|piece| piece.trim_ascii().starts_with(b"encoding"))?;
    Encoding::for_label(pieces.next()?).filter(|encoding| encoding.is_ascii_compatible())
}

/// Strips the byte order mark and the XML declaration, whose encoding no longer applies.
pub fn without_prolog(text: &str) -> &str {
    let text = text
        .trim_start_matches(|letter: char| letter == '\u{feff}' || letter.is_ascii_whitespace());
    let declared = text
        .strip_prefix("<?xml")
        .filter(|rest| rest.starts_with(char::is_whitespace));
    declared
        .and_then(|rest| rest.split_once("?>"))
        .map_or(text, |(_, rest)| rest)
}

pub struct Tree<'a>(pub(super) Document<'a>);

impl<'a> Tree<'a> {
    pub fn parse(text: &'a str, limits: Limits) -> Result<Self> {
        limits.check_header_size(text.len())?;
        let text = without_prolog(text);
        if text.is_empty() {
            return Err(SamlError::Empty);
        }
        check_limits(text, limits)?;
        Parser::new()
            .with_forbid_dtd(true)
            .parse(text)
            .map(Self)
            .map_err(malformed)
    }

    pub fn root(&self) -> Result<Node<'_>> {
        self.0
            .document_element()
            .and_then(|id| Node::at(&self.0, id))
            .ok_or(SamlError::Empty)
    }

    /// Returns the root element, which must have this name.
    pub fn root_named(&self, name: Name) -> Result<Node<'_>> {
        match self.root()? {
            root if root.is(name) => Ok(root),
            root => Err(SamlError::WrongRoot {
                found: root.name().into(),
                expected: name.1,
            }),
        }
    }
}

fn malformed(error: uppsala::XmlError) -> SamlError {
    SamlError::Malformed {
        parser_message: error.to_string(),
    }
}

/// Checks the limits with a streaming parser, so that a tree that exceeds them is never built.
fn check_limits(text: &str, limits: Limits) -> Result<()> {
    // The parser compares a tag's attributes pairwise before it reports the tag, so they are
    // counted roughly first. No tag contains a `<`, so splitting there keeps each tag whole.
    let attributes_in = |piece: &str| {
        piece
            .split('=')
            .filter(|rest| rest.trim_start().starts_with(['"', '\'']))
            .count()
    };
    if text
        .split('<')
        .any(|piece| attributes_in(piece) > 2 * MAX_ATTRIBUTES)
    {
        return Err(SamlError::TooManyAttributes {
            limit: MAX_ATTRIBUTES,
        });
    }
    let mut parser = PullParser::new(text).with_forbid_dtd(true);
    let mut nodes = 0;
    let mut in_scope = 0_usize;
    let mut bindings = 0;
    while let Some(event) = parser.next_event().map_err(malformed)? {
        match event {
            PullEvent::StartElement {
                depth: MAX_DEPTH.., ..
            } => {
                return Err(SamlError::TooDeep { limit: MAX_DEPTH });
            }
            PullEvent::StartElement { attributes, .. } if attributes.len() > MAX_ATTRIBUTES => {
                return Err(SamlError::TooManyAttributes {
                    limit: MAX_ATTRIBUTES,
                });
            }
            PullEvent::StartElement { attributes, .. } => {
                nodes += 1 + attributes.len();
                bindings += in_scope;
            }
            PullEvent::StartNamespace { .. } if in_scope == MAX_ATTRIBUTES => {
                return Err(SamlError::TooManyNamespaces {
                    limit: MAX_ATTRIBUTES,
                });
            }
            // XML 1.0 forbids binding a prefix to an empty URI. The parser accepts it and
            // canonicalisation drops it, so it could move a signed element out of its namespace,
            // hiding it from us while the digest stays valid.
            PullEvent::StartNamespace {
                prefix: Some(_),
                uri,
            } if uri.is_empty() => {
                return Err(SamlError::EmptyNamespace);
            }
            PullEvent::StartNamespace { prefix, uri }
                if uri.len() > 512 || prefix.as_ref().is_some_and(|prefix| prefix.len() > 64) =>
            {
                return Err(SamlError::NamespaceTooLong);
            }
            PullEvent::StartNamespace { .. } => {
                nodes += 1;
                in_scope += 1;
            }
            PullEvent::EndNamespace => in_scope = in_scope.saturating_sub(1),
            PullEvent::EndElement { .. } => {}
            _ => nodes += 1,
        }
        // Inclusive canonicalisation copies every namespace binding at every element, so ten such
        // copies count as one node against the same limit.
        if nodes.max(bindings / 10) > limits.nodes {
            return Err(SamlError::TooManyNodes {
                limit: limits.nodes,
            });
        }
    }
    Ok(())
}

/// An element of a parsed `Tree`.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    pub(super) document: &'a Document<'a>,
    pub(super) id: NodeId,
    element: &'a Element<'a>,
}

impl<'a> Node<'a> {
    fn at(document: &'a Document<'a>, id: NodeId) -> Option<Self> {
        Some(Self {
            document,
            id,
            element: document.element(id)?,
        })
    }

    pub fn name(self) -> &'a str {
        &self.element.name.local_name
    }

    pub fn is(self, name: Name) -> bool {
        let (namespace, local_name) = name;
        self.element.matches_name_ns(namespace, local_name)
    }

    pub fn parent(self) -> Option<Self> {
        Self::at(self.document, self.document.parent(self.id)?)
    }

    pub fn elements(self) -> impl Iterator<Item = Self> {
        self.document
            .children_iter(self.id)
            .filter_map(|id| Self::at(self.document, id))
    }

    /// Iterates over the descendant elements in document order.
    pub fn descendants(self) -> impl Iterator<Item = Self> {
        self.document
            .descendants(self.id)
            .into_iter()
            .filter_map(|id| Self::at(self.document, id))
    }

    /// Iterates over the children that have this name. Deeper elements are not searched.
    pub fn all(self, name: Name) -> impl Iterator<Item = Self> {
        self.elements().filter(move |child| child.is(name))
    }

    /// Returns the child with this name, if there is one. More than one is an error.
    pub fn optional(self, name: Name) -> Result<Option<Self>> {
        let mut found = self.all(name);
        match (found.next(), found.next()) {
            (only, None) => Ok(only),
            _ => Err(SamlError::Repeated {
                element: self.name().into(),
                name: name.1,
            }),
        }
    }

    /// Returns the child with this name, of which there must be exactly one.
    pub fn one(self, name: Name) -> Result<Self> {
        self.optional(name)?.ok_or_else(|| self.missing(name.1))
    }

    /// Returns the attribute that has this name and no namespace. The parser's own look-up would
    /// take `x:ID` for `ID`.
    pub fn attribute(self, name: &str) -> Option<&'a str> {
        self.element
            .attributes
            .iter()
            .find(|each| each.name.matches(None, name))
            .map(|each| &*each.value)
    }

    /// Returns an attribute, and treats an empty one as missing.
    pub fn required(self, name: &str) -> Result<&'a str> {
        let value = self.attribute(name).filter(|value| !value.is_empty());
        value.ok_or_else(|| self.missing(name))
    }

    /// Builds the error for a child or an attribute that this element must have.
    pub(super) fn missing(self, name: &str) -> SamlError {
        SamlError::Missing {
            element: self.name().into(),
            name: name.into(),
        }
    }

    /// Reads an attribute as an XML boolean. One that is absent or malformed is false.
    pub fn flag(self, name: &str) -> bool {
        matches!(self.attribute(name).map(str::trim), Some("true" | "1"))
    }

    /// Reads an attribute as a time. SAML's times are in UTC, whether or not they say so.
    pub fn instant(self, name: &str) -> Result<Option<Timestamp>> {
        let parse = |text: &str| {
            let instant = text.parse().ok().or_else(|| {
                Offset::UTC
                    .to_timestamp(text.parse::<DateTime>().ok()?)
                    .ok()
            });
            // The last day of 9999, which is used to mean "never", is beyond a timestamp's range.
            let instant = instant.or_else(|| text.starts_with("9999-").then_some(Timestamp::MAX));
            instant.ok_or_else(|| SamlError::InvalidTime {
                element: self.name().into(),
                attribute: name.into(),
                text: text.into(),
            })
        };
        self.attribute(name).map(str::trim).map(parse).transpose()
    }

    pub fn issued_at(self) -> Result<Timestamp> {
        self.instant("IssueInstant")?
            .ok_or_else(|| self.missing("IssueInstant"))
    }

    /// Returns all of the element's text joined, as a digest sees it, so that a comment cannot
    /// truncate a value. A child element is an error.
    pub fn text(self) -> Result<String> {
        match self.elements().next() {
            Some(_) => Err(SamlError::NotText {
                element: self.name().into(),
            }),
            None => Ok(self.all_text()),
        }
    }

    pub fn trimmed_text(self) -> Result<String> {
        Ok(self.text()?.trim().into())
    }

    /// Returns the text of the element and of all its descendants.
    pub fn all_text(self) -> String {
        self.document.text_content_deep(self.id)
    }

    /// Returns whether the element has no namespaced attribute, and no comment or processing
    /// instruction among its children.
    pub(super) fn is_plain(self) -> bool {
        let is_content = |id| {
            matches!(
                self.document.node_kind(id),
                Some(NodeKind::Element(_) | NodeKind::Text(_))
            )
        };
        self.document.children_iter(self.id).all(is_content)
            && self
                .element
                .attributes
                .iter()
                .all(|each| each.name.namespace_uri.is_none())
    }

    /// Returns the namespaces of this element's name and its ancestors' names, as prefix and URI,
    /// innermost first. Any signature over those elements covers these namespaces, but need not
    /// cover a declaration that they do not use.
    pub(super) fn used_namespaces(self) -> Vec<(&'a str, &'a str)> {
        let names = self.self_and_ancestors().map(|node| &node.element.name);
        first_for_each_prefix(names.map(|name| {
            (
                name.prefix.as_deref().unwrap_or_default(),
                name.namespace_uri.as_deref().unwrap_or_default(),
            )
        }))
    }

    pub fn self_and_ancestors(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |node| node.parent())
    }

    /// Returns the namespaces in scope, as prefix and URI, innermost first.
    pub(super) fn namespaces(self) -> Vec<(&'a str, &'a str)> {
        let declarations = self
            .self_and_ancestors()
            .flat_map(|node| &node.element.namespace_declarations);
        first_for_each_prefix(declarations.map(|(prefix, uri)| (&**prefix, &**uri)))
    }
}

/// Keeps the first binding of each prefix. Callers list the innermost first, as it hides the rest.
fn first_for_each_prefix<'a>(
    bindings: impl Iterator<Item = (&'a str, &'a str)>,
) -> Vec<(&'a str, &'a str)> {
    let mut seen = HashSet::new();
    bindings
        .filter(|(prefix, _)| seen.insert(*prefix))
        .collect()
}
