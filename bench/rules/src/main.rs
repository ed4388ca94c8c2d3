//! Times the rule engine beside cedar-policy, and a large list beside a small one.

// The engine is pure, so it builds here as it stands and the library need not export it.
#[path = "../../../src/policy/mod.rs"]
#[allow(dead_code, unused_imports)]
mod policy;

use std::error::Error;
use std::hint::black_box;
use std::time::Instant;

use cedar_policy::{Authorizer, Context, Decision, Entities, PolicySet, Request};
use policy::*;
use serde_json::json;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const RULES: usize = 1000;
const GROUPS: usize = 300;
const ROUNDS: usize = 9;

/// Nanoseconds a call.
fn time(calls: usize, mut call: impl FnMut(usize) -> bool) -> f64 {
    let start = Instant::now();
    assert!(
        (0..calls).all(|number| black_box(call(number))),
        "a call gave the wrong answer"
    );
    start.elapsed().as_nanos() as f64 / calls as f64
}

/// Prints the medians of alternating rounds.
fn compare(title: &str, mut ours: impl FnMut() -> f64, mut peer: impl FnMut() -> f64) {
    let rounds: Vec<_> = (0..ROUNDS).map(|_| (ours(), peer())).collect();
    let median = |pick: fn(&(f64, f64)) -> f64| {
        let mut values: Vec<_> = rounds.iter().map(pick).collect();
        values.sort_by(f64::total_cmp);
        values[ROUNDS / 2]
    };
    println!(
        "| {title} | {:.0} | {:.0} | {:.3} |",
        median(|round| round.0),
        median(|round| round.1),
        median(|round| round.0 / round.1)
    );
}

fn comparison(claim: &str, test: Test) -> Condition {
    Condition::Compare(Comparison {
        claim: claim.into(),
        any_name_case: false,
        reads: ClaimSource::Session,
        written: String::new(),
        test,
        case: Case::Exact,
        negated: false,
    })
}

fn approving(conditions: impl IntoIterator<Item = Condition>) -> Policy {
    let rule = |(id, condition)| Rule {
        id,
        label: String::new(),
        schedule: Schedule::default(),
        condition,
        gives: Action::Approve,
    };
    Policy {
        name: String::new(),
        rules: conditions.into_iter().enumerate().map(rule).collect(),
        otherwise: Action::Reject,
        labels: Default::default(),
    }
}

fn approves(policy: &Policy, claims: &Claims) -> bool {
    let gate = Gate {
        provider_policy: None,
        mapping: &Mapping::default(),
        route_policy: Some(policy),
        labels: &Labels::new(),
    };
    let judgement = gate.judge(EvaluationContext::new(claims, jiff::Timestamp::UNIX_EPOCH));
    judgement.holds.is_empty() && matches!(judgement.end, FinalResult::Approved(_))
}

/// Every rule's first test passes and only the last rule holds, so both engines look at all of it.
fn decisions() -> Result<(), Box<dyn Error>> {
    let groups: Vec<_> = (0..GROUPS)
        .map(|number| format!("project-group-{}", RULES - 1 + number))
        .collect();
    let attributes = json!({"department": "Engineering", "groups": groups});
    let claims = serde_json::from_value(attributes.clone())?;
    let equals = |claim, text| comparison(claim, Test::Text(TextTest::Equals, text));
    let rule = |number| {
        Condition::All(vec![
            equals("department", "Engineering".into()),
            equals("groups", format!("project-group-{number}")),
        ])
    };
    let policy = approving((0..RULES).map(rule));

    let permit = |number| {
        format!(
            r#"permit(principal, action, resource) when {{ principal.department == "Engineering" && principal.groups.contains("project-group-{number}") }};"#
        )
    };
    let policies: PolicySet = (0..RULES).map(permit).collect::<String>().parse()?;
    let entities = Entities::from_json_value(
        json!([{"uid": {"type": "User", "id": "u"}, "attrs": attributes, "parents": []}]),
        None,
    )?;
    let request = Request::new(
        r#"User::"u""#.parse()?,
        r#"Action::"open""#.parse()?,
        r#"App::"a""#.parse()?,
        Context::empty(),
        None,
    )?;
    let authorizer = Authorizer::new();
    compare(
        "1,000 rules and 300 groups, beside cedar-policy",
        || time(2000, |_| approves(&policy, &claims)),
        || {
            time(200, |_| {
                authorizer
                    .is_authorized(&request, &policies, &entities)
                    .decision()
                    == Decision::Allow
            })
        },
    );
    Ok(())
}

/// First the same hundred members of both lists, which shows the work done. Then any member, which
/// adds the wait for memory, since the large list does not fit the processor's caches.
fn look_ups(title: &str, kind: ListKind, entry: fn(u32) -> String) {
    const CALLS: usize = 200_000;
    let timer = |size: u32| {
        let mut builder = ListBuilder::new(kind);
        assert!((0..size).all(|number| builder.add(&entry(number))));
        let list = builder.finish();
        let mut random = fastrand::Rng::with_seed(1);
        move |spread: u32| {
            let wanted: Vec<_> = (0..CALLS).map(|_| entry(random.u32(..spread))).collect();
            time(CALLS, |number| list.contains(&wanted[number], Case::Exact))
        }
    };
    let mut large = timer(1_000_000);
    let mut small = timer(100);
    compare(
        &format!("a million {title} beside a hundred, the same values"),
        || large(100),
        || small(100),
    );
    compare(
        &format!("a million {title} beside a hundred, any value"),
        || large(1_000_000),
        || small(100),
    );
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("| case | ns | peer's ns | ratio |\n|---|--:|--:|--:|");
    decisions()?;
    look_ups("texts", ListKind::Text, |number| {
        format!("team-{number:07}")
    });
    look_ups("e-mail addresses", ListKind::Email, |number| {
        format!("user{number:07}@example.com")
    });
    look_ups("IP addresses", ListKind::Ip, |number| {
        std::net::Ipv4Addr::from(number.wrapping_mul(2_654_435_761)).to_string()
    });
    Ok(())
}
