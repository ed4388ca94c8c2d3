//! Random policies, judged by the engine and by a slow evaluator that follows the definition.

use fastrand::Rng;
use serde_json::{Value, json};

use super::{VALID, load};
use crate::policy::{Action, Claims, EvaluationContext};

const CLAIMS: [&str; 3] = ["a", "b", "c"];
const VALUES: [&str; 3] = ["x", "xy", "z"];
const OPERATORS: [&str; 6] = [
    "equals",
    "starts_with",
    "contains",
    "any_of",
    "in_list",
    "present",
];
const ACTIONS: [Action; 3] = [Action::Approve, Action::Reject, Action::RequireApproval];

enum Tree {
    Compare(&'static str, &'static str, &'static str),
    Not(Box<Tree>),
    Both {
        all: bool,
        parts: Box<[Tree; 2]>,
    },
    /// Membership of the one ruleset.
    Member,
}

impl Tree {
    fn random(random: &mut Rng, depth: u32, may_use_ruleset: bool) -> Self {
        match random.u8(..if depth == 0 { 2 } else { 5 }) {
            0 if may_use_ruleset && random.bool() => Self::Member,
            0 | 1 => Self::Compare(
                CLAIMS[random.usize(..3)],
                OPERATORS[random.usize(..6)],
                VALUES[random.usize(..3)],
            ),
            2 => Self::Not(Box::new(Self::random(random, depth - 1, may_use_ruleset))),
            kind => Self::Both {
                all: kind == 3,
                parts: Box::new([(); 2].map(|()| Self::random(random, depth - 1, may_use_ruleset))),
            },
        }
    }

    fn toml(&self) -> String {
        match self {
            Self::Compare(claim, "present", _) => {
                format!("{{ claim = '{claim}', present = true }}")
            }
            Self::Compare(claim, operator @ ("any_of" | "in_list"), value) => {
                format!("{{ claim = '{claim}', {operator} = ['{value}'] }}")
            }
            Self::Compare(claim, operator, value) => {
                format!("{{ claim = '{claim}', {operator} = '{value}' }}")
            }
            Self::Not(inner) => format!("{{ not = {} }}", inner.toml()),
            Self::Both { all, parts } => {
                format!(
                    "{{ {} = [{}, {}] }}",
                    if *all { "all" } else { "any" },
                    parts[0].toml(),
                    parts[1].toml()
                )
            }
            Self::Member => "{ ruleset = 'set' }".into(),
        }
    }

    /// In two values: whatever is in doubt counts as `doubt`.
    fn holds(&self, claims: &Value, ruleset: &Tree, negated: bool, doubt: bool) -> bool {
        match self {
            Self::Not(inner) => inner.holds(claims, ruleset, !negated, doubt),
            Self::Both { all, parts } => {
                let [first, second] =
                    [0, 1].map(|at| parts[at].holds(claims, ruleset, negated, doubt));
                if *all != negated {
                    first && second
                } else {
                    first || second
                }
            }
            Self::Member => match [false, true]
                .map(|own_doubt| ruleset.holds(claims, ruleset, false, own_doubt))
            {
                [false, true] => doubt,
                [is_member, _] => is_member != negated,
            },
            Self::Compare(claim, operator, operand) => {
                let values: Vec<_> = claims[claim]
                    .as_array()
                    .into_iter()
                    .flatten()
                    .map(|value| value.as_str().unwrap())
                    .collect();
                let passes = values.iter().any(|value| match *operator {
                    "starts_with" => value.starts_with(operand),
                    "contains" => value.contains(operand),
                    _ => value == operand,
                });
                match *operator {
                    _ if claims["_claim_names"].get(claim).is_some() => doubt,
                    "present" => claims.get(claim).is_some() != negated,
                    _ if values.is_empty() => negated && doubt,
                    "in_list" if passes && values.len() > 1 => doubt,
                    _ => passes != negated,
                }
            }
        }
    }
}

fn random_claims(random: &mut Rng) -> Value {
    let mut claims = json!({});
    for claim in CLAIMS {
        match random.u8(..10) {
            0 => claims["_claim_names"] = json!({claim: "source"}),
            1 | 2 => {}
            // Twelve values take the engine's indexed path.
            _ => {
                claims[claim] = (0..[0, 1, 1, 2, 12][random.usize(..5)])
                    .map(|_| VALUES[random.usize(..3)])
                    .collect()
            }
        }
    }
    claims
}

/// The index of the deciding rule, with and without a trace.
fn decide(config: &super::Config, claims: &Value) -> [Option<usize>; 2] {
    let claims: Claims = serde_json::from_value(claims.clone()).unwrap();
    [false, true].map(|with_trace| {
        let context = EvaluationContext {
            with_trace,
            ..EvaluationContext::new(&claims, jiff::Timestamp::UNIX_EPOCH)
        };
        let ruling = config.routes[0]
            .gate(&config.providers[0])
            .judge(context)
            .outcome(|_| false)
            .1
            .unwrap();
        ruling.rule_name().map(|name| name.parse().unwrap())
    })
}

#[test]
fn the_engine_agrees_with_the_definition_and_no_shadowed_rule_ever_decides() {
    let mut random = Rng::with_seed(5);
    for _ in 0..600 {
        let ruleset = Tree::random(&mut random, 2, false);
        let rules: Vec<_> = (0..4)
            .map(|_| {
                (
                    ACTIONS[random.usize(..3)],
                    random.u8(..8) > 0,
                    Tree::random(&mut random, 3, true),
                )
            })
            .collect();
        let written = rules
            .iter()
            .enumerate()
            .map(|(at, (action, is_active, tree))| {
                let state = if *is_active { "active" } else { "staged" };
                format!(
                    "{{ name = '{at}', action = '{}', state = '{state}', all = [{}] }},\n",
                    action.as_str(),
                    tree.toml()
                )
            });
        let text = format!(
            "{VALID}rules = [{}]\n[rulesets.set]\nrules = [{{ all = [{}] }}]",
            written.collect::<String>(),
            ruleset.toml()
        );
        let (config, warnings) = load(&text).unwrap();
        for _ in 0..20 {
            let claims = random_claims(&mut random);
            let decides = |(action, is_active, tree): &(Action, bool, Tree)| {
                *is_active && tree.holds(&claims, &ruleset, false, *action != Action::Approve)
            };
            let expected = rules.iter().position(decides);
            assert_eq!(decide(&config, &claims), [expected; 2], "{claims}\n{text}");
            let called_dead = expected.is_some_and(|at| {
                warnings
                    .iter()
                    .any(|warning| warning.message.starts_with(&format!("`{at}` never")))
            });
            // The warning does not reckon with withheld claims.
            assert!(
                !called_dead || claims.get("_claim_names").is_some(),
                "{claims}\n{text}"
            );
        }
    }
}

#[test]
fn a_negated_comparison_on_a_missing_claim_never_approves() {
    let operators = [
        "equals = 'x'",
        "starts_with = 'x'",
        "ends_with = 'x'",
        "contains = 'x'",
        "matches = 'x'",
        "email_domain = 'x'",
        "any_of = ['x']",
        "in_list = ['x']",
        "at_least = 1",
        "less_than = 2027-01-01",
        "shares_label = 'l'",
        "holds_label = 'l'",
        "equals_label = 'l'",
    ];
    let labelled = VALID.replace("upstream", "labels.l = ['x']\nupstream");
    let mut random = Rng::with_seed(6);
    for operator in operators {
        let negations = 1 + 2 * random.usize(..4);
        let condition = (0..negations)
            .fold(format!("{{ claim = 'a', {operator} }}"), |inner, _| {
                format!("{{ not = {inner} }}")
            });
        let rule =
            |at, action| format!("{{ name = '{at}', action = '{action}', all = [{condition}] }}");
        let (config, _) = load(&format!(
            "{labelled}rules = [{}, {}]",
            rule(0, "approve"),
            rule(1, "reject")
        ))
        .unwrap();
        for missing in [
            json!({}),
            json!({"a": null}),
            json!({"a": []}),
            json!({"a": {"b": 1}}),
        ] {
            assert_eq!(
                decide(&config, &missing),
                [Some(1); 2],
                "{condition} on {missing}"
            );
        }
        let failing = if operator.starts_with("less_than") {
            "2030-01-01"
        } else {
            "0"
        };
        assert_eq!(
            decide(&config, &json!({"a": [failing]})),
            [Some(0); 2],
            "{condition}"
        );
    }
}

#[test]
fn a_value_that_cannot_be_read_is_in_doubt_unless_another_passes() {
    let approved = [Some(0); 2];
    let rejected = [Some(1); 2];
    let plain = "{ claim = 'a', at_least = 1000 }";
    for (condition, is_negated) in [
        (plain.to_owned(), false),
        (format!("{{ not = {plain} }}"), true),
    ] {
        let rule =
            |at, action| format!("{{ name = '{at}', action = '{action}', all = [{condition}] }}");
        let (config, _) = load(&format!(
            "{VALID}rules = [{}, {}]",
            rule(0, "approve"),
            rule(1, "reject")
        ))
        .unwrap();
        let on = |values: Value| decide(&config, &json!({"a": values}));
        for doubtful in [json!("#N/A"), json!("45,000.25"), json!(["5", "many"])] {
            assert_eq!(on(doubtful.clone()), rejected, "{condition} on {doubtful}");
        }
        assert_eq!(
            on(json!(["5000", "many"])),
            if is_negated { [None; 2] } else { approved }
        );
        assert_eq!(
            on(json!(["5", ""])),
            if is_negated { approved } else { [None; 2] }
        );
        assert_eq!(on(json!("")), if is_negated { rejected } else { [None; 2] });
    }
}

#[test]
fn no_look_alike_passes_for_an_address_whatever_the_operator() {
    let operators = [
        "equals = 'kass@example.com'",
        "starts_with = 'kass@'",
        "ends_with = 'kass@example.com'",
        "contains = 'kass'",
        "matches = 'kass@.*'",
        "any_of = ['kass@example.com']",
        "in_list = ['kass@example.com']",
    ];
    for operator in operators {
        let condition = format!("{{ claim = 'email', {operator}, ignore_case = true }}");
        let (config, _) = load(&format!(
            "{VALID}rules = [{{ name = '0', action = 'approve', all = [{condition}] }}]"
        ))
        .unwrap();
        assert_eq!(
            decide(&config, &json!({"email": "KASS@example.com"})),
            [Some(0); 2],
            "{operator}"
        );
        for local in ["\u{212a}ass", "kaß", "ka\u{17f}s"] {
            assert_eq!(
                decide(&config, &json!({"email": format!("{local}@example.com")})),
                [None; 2],
                "{operator}"
            );
        }
    }
}
