//! Normalizes the path that is forwarded, and lists the other ways in which an app might read it.
//!
//! Each such way is an interpretation. For example, some servers take `/public/..;/admin` for
//! `/admin`. The caller requires a request to be allowed on the route of every interpretation, so
//! one too many can only refuse more, while a missing one could let a request past its rules.

use std::borrow::Cow;

use percent_encoding::percent_decode;

/// The parts of a path between its slashes. They are bytes, because decoding may not give UTF-8.
pub type Segments = Vec<Vec<u8>>;

/// Resolves dot segments, including escaped ones, and merges doubled slashes. Every other byte is
/// left unchanged.
pub fn normalize(path: &str) -> Cow<'_, str> {
    // This counts the dots of a segment that has nothing else. The longest that matters is
    // `%2e%2e`, of six bytes.
    let dots = |segment: &str| match segment.len() {
        1..=6 => Cow::from(percent_decode(segment.as_bytes()))
            .iter()
            .try_fold(0, |n, byte| (*byte == b'.').then_some(n + 1)),
        _ => None,
    };
    if !path.contains("//")
        && !path
            .split('/')
            .any(|segment| matches!(dots(segment), Some(1 | 2)))
    {
        return Cow::Borrowed(path);
    }
    let mut kept = Vec::new();
    let mut ends_in_slash = false;
    for segment in path.split('/') {
        ends_in_slash = true;
        match dots(segment) {
            Some(2) => drop(kept.pop()),
            Some(1) => {}
            _ if segment.is_empty() => {}
            _ => {
                kept.push(segment);
                ends_in_slash = false;
            }
        }
    }
    kept.extend(ends_in_slash.then_some(""));
    Cow::Owned(format!("/{}", kept.join("/")))
}

/// Strips a route's prefix from a path. It counts segments instead of comparing text, because the
/// path may spell the prefix with escapes. The caller must have matched `prefix`, which has no
/// trailing slash. If nothing is left, the result is `/`.
pub fn without_prefix<'p>(path: &'p str, prefix: &str) -> &'p str {
    path.match_indices('/')
        .nth(prefix.matches('/').count())
        .and_then(|(at, _)| path.get(at..))
        .unwrap_or("/")
}

/// Whether apps could disagree on how to split or decode this path.
pub fn is_ambiguous(path: &str) -> bool {
    memchr::memchr3(b'%', b'\\', b';', path.as_bytes()).is_some()
}

/// Returns the whole segments before the first percent-encoded letter or digit, if there is one.
pub fn before_escaped_letter(path: &str) -> Option<&str> {
    let is_letter = |at: &usize| {
        percent_decode(path.as_bytes().get(*at..).unwrap_or_default())
            .next()
            .is_some_and(|byte| byte.is_ascii_alphanumeric())
    };
    let at = memchr::memchr_iter(b'%', path.as_bytes()).find(is_letter)?;
    Some(path.get(..at)?.rsplit_once('/')?.0)
}

/// Returns the standard interpretation of a path, which is split at slashes and then decoded once.
pub fn segments(path: &str) -> Segments {
    path.split('/')
        .skip(1)
        .map(|segment| percent_decode(segment.as_bytes()).collect())
        .collect()
}

/// A transformation that some servers apply to a path's segments.
#[derive(Clone, Copy)]
enum PathNormalization {
    /// Drops a `;` and the rest of its segment, as Java servlet containers do.
    DropParameters,
    Decode,
    SplitAt(u8),
    /// Drops what follows two leading slashes, which a URL parser takes for a host.
    DropAuthority,
    MergeSlashes,
    /// Resolves dot segments as in RFC 3986, where `..` removes an empty segment like any other.
    ResolveDots,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum AppliedBy {
    AllServers,
    SomeServers,
}

/// The transformations, in the order in which servers apply them. Steps repeat, because a server
/// may take them before or after it decodes, and may decode twice.
const SERVER_NORMALIZATIONS: [(PathNormalization, AppliedBy); 14] = [
    (PathNormalization::SplitAt(b'\\'), AppliedBy::SomeServers),
    (PathNormalization::DropAuthority, AppliedBy::SomeServers),
    (PathNormalization::DropParameters, AppliedBy::SomeServers),
    (PathNormalization::MergeSlashes, AppliedBy::SomeServers),
    (PathNormalization::ResolveDots, AppliedBy::SomeServers),
    (PathNormalization::Decode, AppliedBy::AllServers),
    (PathNormalization::SplitAt(b'/'), AppliedBy::SomeServers),
    (PathNormalization::Decode, AppliedBy::SomeServers),
    (PathNormalization::SplitAt(b'/'), AppliedBy::SomeServers),
    (PathNormalization::SplitAt(b'\\'), AppliedBy::SomeServers),
    (PathNormalization::DropAuthority, AppliedBy::SomeServers),
    (PathNormalization::DropParameters, AppliedBy::SomeServers),
    (PathNormalization::MergeSlashes, AppliedBy::SomeServers),
    (PathNormalization::ResolveDots, AppliedBy::SomeServers),
];

/// A path with more interpretations than this is refused, because it is built to confuse and would
/// be costly to evaluate.
pub const MAX_INTERPRETATIONS: usize = 64;
/// The limit on the segments of all of a path's interpretations together.
pub const MAX_TOTAL_SEGMENTS: usize = 1024;

/// Returns the path's segments under every combination of the transformations in
/// `SERVER_NORMALIZATIONS`, or `None` if that gives too many interpretations or segments.
pub fn interpretations(path: &str) -> Option<Vec<Segments>> {
    let mut interpretations: Vec<Segments> = vec![
        path.split('/')
            .skip(1)
            .map(|segment| segment.into())
            .collect(),
    ];
    for (normalization, applied_by) in SERVER_NORMALIZATIONS {
        let changed: Vec<_> = interpretations
            .iter()
            .map(|segments| normalization.apply(segments))
            .collect();
        if applied_by == AppliedBy::AllServers {
            interpretations.clear();
        }
        interpretations.extend(changed);
        interpretations.sort_unstable();
        interpretations.dedup();
        if interpretations.len() > MAX_INTERPRETATIONS
            || interpretations.iter().map(Vec::len).sum::<usize>() > MAX_TOTAL_SEGMENTS
        {
            return None;
        }
    }
    Some(interpretations)
}

impl PathNormalization {
    fn apply(self, segments: &Segments) -> Segments {
        let each = segments.iter();
        match self {
            Self::DropParameters => each
                .filter_map(|segment| segment.split(|byte| *byte == b';').next())
                .map(Vec::from)
                .collect(),
            Self::Decode => each
                .map(|segment| percent_decode(segment).collect())
                .collect(),
            Self::SplitAt(separator) => each
                .flat_map(|segment| segment.split(move |byte| *byte == separator))
                .map(Vec::from)
                .collect(),
            Self::DropAuthority if segments.first().is_some_and(Vec::is_empty) => each
                .skip_while(|segment| segment.is_empty())
                .skip(1)
                .cloned()
                .collect(),
            Self::DropAuthority => segments.clone(),
            Self::MergeSlashes => each
                .filter(|segment| !segment.is_empty())
                .cloned()
                .collect(),
            Self::ResolveDots => each.fold(Vec::new(), |mut kept, segment| {
                match segment.as_slice() {
                    b".." => drop(kept.pop()),
                    b"." => {}
                    _ => kept.push(segment.clone()),
                }
                kept
            }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dots_and_doubled_slashes_go_and_escapes_stay() {
        for (given, expected) in [
            ("/", "/"),
            ("//", "/"),
            ("/a/b/", "/a/b/"),
            ("//a///b", "/a/b"),
            ("/a/./b/../c", "/a/c"),
            ("/a/b/..", "/a/"),
            ("/../../a", "/a"),
            ("/a/%2e%2E/.%2e/b/%2e", "/b/"),
            ("/a/.../.b/%2F%41", "/a/.../.b/%2F%41"),
        ] {
            assert_eq!(normalize(given), expected, "{given}");
        }
    }

    #[test]
    fn normalising_twice_changes_nothing_more() {
        let mut random = fastrand::Rng::with_seed(3);
        let pieces = ["/", "/", ".", "..", "%2e", "%2F", "a", ";", "\\", "%"];
        for _ in 0..5000 {
            let path: String = std::iter::once("/")
                .chain((0..8).map(|_| pieces[random.usize(..pieces.len())]))
                .collect();
            let once = normalize(&path).into_owned();
            assert_eq!(normalize(&once), once, "{path}");
            assert!(
                segments(&once)
                    .iter()
                    .all(|segment| segment != b".." && segment != b"."),
                "{path}"
            );
        }
    }
}
