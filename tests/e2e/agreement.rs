//! `explain` and `me` say what a real request then gets, for random rules, users and routes.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::harness::{AUTH, World};

const SEED: u64 = 20_261_225;
const CONFIGURATIONS: usize = 5;
const USERS: [&str; 3] = ["first", "second", "third"];
const GROUPS: [&str; 3] = ["sales", "admins", "interns"];
const ACTIONS: [&str; 4] = ["approve", "approve", "reject", "require_approval"];
/// Each route's name, and an address that leads to it.
const ROUTES: [(&str, &str); 3] = [
    ("wiki", "https://wiki.test/"),
    ("tracker", "https://tracker.test/"),
    ("open", "https://wiki.test/open"),
];

fn pick<'a>(random: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[random.usize(..choices.len())]
}

fn condition(random: &mut Rng) -> String {
    let group = pick(random, &GROUPS);
    match random.u8(..6) {
        0 | 1 => format!("{{ claim = 'groups', equals = '{group}' }}"),
        2 => format!("{{ claim = 'groups', not_equals = '{group}' }}"),
        3 => format!("{{ claim = 'level', at_least = {} }}", random.u8(1..9)),
        4 => "{ claim = 'email', email_domain = 'example.com' }".into(),
        _ => "{ method = ['GET'] }".into(),
    }
}

fn policy(random: &mut Rng, name: &str) -> String {
    let rules: Vec<_> = (0..random.usize(1..4))
        .map(|_| {
            let action = pick(random, &ACTIONS);
            format!("{{ action = '{action}', all = [{}] }}", condition(random))
        })
        .collect();
    let otherwise = pick(random, &ACTIONS);
    format!(
        "policies.{name} = {{ otherwise = '{otherwise}', rules = [{}] }}\n",
        rules.join(", ")
    )
}

fn configuration(random: &mut Rng) -> String {
    let mut text = policy(random, "staff") + &policy(random, "developers");
    text += "routes.tracker.policy = 'developers'\n";
    if random.bool() {
        text += "providers.corp.policy = 'company'
            policies.company.otherwise = 'approve'
            policies.company.rules = [
              { action = 'require_approval', all = [{ claim = 'groups', equals = 'interns' }] },
            ]\n";
    }
    text
}

fn claims(random: &mut Rng, user: &str) -> Value {
    let domain = pick(random, &["example.com", "partner.example"]);
    let groups: Vec<_> = GROUPS.iter().filter(|_| random.bool()).collect();
    json!({
        "email": format!("{user}@{domain}"),
        "email_verified": true,
        "groups": groups,
        "level": pick(random, &["2", "7", "unknown"]),
    })
}

async fn explained(world: &World, user: &str, route: &str, method: &str) -> String {
    let line = format!("explain --json --user {user} --route {route} --method {method}");
    let finding: Value = serde_json::from_str(&world.command(&line).await.success()).unwrap();
    finding["outcome"].as_str().unwrap().into()
}

#[tokio::test]
async fn explain_and_me_agree_with_a_real_request() {
    let mut random = Rng::with_seed(SEED);
    let mut outcomes_seen = Vec::new();
    for _ in 0..CONFIGURATIONS {
        let changes = configuration(&mut random);
        let world = World::with(&changes).await;
        let mut browsers = Vec::new();
        for user in USERS {
            world.provider.set_user(user, claims(&mut random, user));
            let mut browser = world.browser(user);
            for (_, url) in ROUTES {
                browser.open(url).await;
            }
            browsers.push((user, browser));
        }
        for request in world.list("requests").await {
            if random.bool() {
                let id = request["id"].as_str().unwrap();
                world
                    .command(&format!("requests approve {id}"))
                    .await
                    .success();
            }
        }
        if random.bool() {
            let users = world.list("users").await;
            let first = users
                .iter()
                .find(|user| user["subject"] == USERS[0])
                .unwrap();
            let address = first["email"].as_str().unwrap();
            world
                .command(&format!("users block {address}"))
                .await
                .success();
        }
        world.forget_cached().await;

        for (user, browser) in &mut browsers {
            let me = browser.fetch(&format!("{AUTH}/me")).await.json();
            for (route, url) in ROUTES {
                let method = pick(&mut random, &["GET", "GET", "POST"]);
                let case = format!("{user}: {method} {url}, under\n{changes}");
                let explained = explained(&world, user, route, method).await;
                let page = browser.request(method, url, &[], "").await;
                let real = match page.status {
                    200 => "approve",
                    _ => page.header("x-doorward-outcome").expect(&case),
                };
                assert_eq!(explained, real, "{case}");

                // `me` lists the protected apps, as a GET would find them.
                if method == "GET" && route != "open" {
                    let mut apps = me["apps"].as_array().unwrap().iter();
                    let listed = match apps.find(|app| app["route"] == route) {
                        Some(app) if app["open"] == true => "approve",
                        Some(_) => "require_approval",
                        None => "reject",
                    };
                    assert_eq!(listed, real, "{case}");
                }
                if route != "open" {
                    outcomes_seen.push(explained);
                }
            }
        }
    }
    for outcome in ["approve", "reject", "require_approval"] {
        assert!(
            outcomes_seen.iter().any(|seen| seen == outcome),
            "no case came to {outcome}"
        );
    }
}
