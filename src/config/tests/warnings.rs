//! The warnings about a configuration that is valid but probably not what was meant.

use super::{VALID, load, with_condition};

#[test]
fn a_loose_suffix_on_email_is_warned_of() {
    let warnings = |suffix| {
        load(&with_condition(&format!(
            "{{ claim = 'email', ends_with = '{suffix}' }}"
        )))
        .unwrap()
        .1
    };
    assert_eq!(
        warnings("example.com")[0].help,
        "use email_domain = \"example.com\""
    );
    assert!(warnings("@example.com").is_empty());
}

#[test]
fn what_is_unused_wide_open_or_shadowed_is_warned_of() {
    let warnings = |text: String| {
        load(&text)
            .unwrap()
            .1
            .into_iter()
            .map(|warning| warning.message)
            .collect::<Vec<_>>()
            .join("; ")
    };
    assert!(warnings(format!("{VALID}otherwise = 'approve'")).contains("approves everyone"));
    let unused = format!("{VALID}[lists.a]\nvalues = []\n[rulesets.b]\nrules = []");
    assert_eq!(
        warnings(unused),
        "the list `a` is unused; the ruleset `b` is unused"
    );

    let a = "{ claim = 'a', equals = 'x' }";
    let b = "{ claim = 'b', equals = 'x' }";
    let not_a = "{ claim = 'a', not_equals = 'x' }";
    let in_group = "all = [{ claim = 'groups', equals = 'x' }]";
    let is_senior = "all = [{ claim = 'level', at_least = 5 }]";
    for (first, second, is_shadowed) in [
        // The second rule still rejects those whose value is withheld or unreadable.
        (in_group.into(), in_group.into(), false),
        (is_senior.into(), is_senior.into(), false),
        (format!("all = [{a}]"), format!("all = [{b}, {a}]"), true),
        (format!("any = [{a}, {b}]"), format!("all = [{b}]"), true),
        (format!("all = [{a}, {b}]"), format!("all = [{a}]"), false),
        (format!("all = [{a}]"), format!("any = [{a}, {b}]"), false),
        (
            format!("state = 'staged', all = [{a}]"),
            format!("all = [{a}]"),
            false,
        ),
        (
            format!("all = [{not_a}]"),
            format!("all = [{not_a}]"),
            false,
        ),
    ] {
        let found = warnings(format!(
            "{VALID}rules = [{{ action = 'approve', {first} }}, {{ action = 'reject', {second} }}]"
        ));
        assert_eq!(
            found,
            if is_shadowed {
                "`rule 2` never decides: the earlier `rule 1` shadows it"
            } else {
                ""
            },
            "{first} / {second}"
        );
    }
}
