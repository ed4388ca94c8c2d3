//! A world with a file of people, and what the commands say of them.

use serde_json::Value;

use super::World;

/// The file is synced only when a test says so. `staff` admits the ruleset `sellers`.
const HR: &str = r#"
[sources.hr]
type = "file"
path = "people.csv"
every = false
fields = { state = "status" }
dimensions = ["division"]

[rulesets.sellers]
rules = [{ name = "in-sales", all = [{ attribute = "division/sales" }] }]

[policies.staff]
rules = [{ action = "approve", all = [{ ruleset = "sellers" }] }]
"#;

pub const PEOPLE: &str = "id,email,manager,division,status
1,head@example.com,,Board,active
2,engineer@example.com,1,Engineering,active
3,seller@example.com,2,Sales,active
";

/// `changes` merged into `HR`.
pub fn hr_with(changes: &str) -> String {
    let mut config = HR.parse().unwrap();
    super::merge(&mut config, changes.parse().unwrap());
    config.to_string()
}

impl World {
    /// With `PEOPLE` synced.
    pub async fn with_people(changes: &str) -> Self {
        let world = Self::with(&hr_with(changes)).await;
        world.sync(PEOPLE).await;
        world
    }

    pub fn write_people(&self, text: &str) {
        std::fs::write(self.path("people.csv"), text).unwrap();
    }

    pub async fn sync(&self, people: &str) -> String {
        self.write_people(people);
        self.command("directory sync").await.success()
    }

    pub async fn member_rows(&self, arguments: &str) -> Vec<Value> {
        serde_json::from_str(
            &self
                .command(&format!("rulesets members {arguments} --json"))
                .await
                .success(),
        )
        .unwrap()
    }

    /// Like `head seller:expiring`: the start of each address, and what is not plain about the row.
    pub async fn members(&self, arguments: &str) -> String {
        let short = |row: &Value| {
            let marks = [&row["state"], &row["change"]]
                .into_iter()
                .filter_map(Value::as_str)
                .filter(|mark| *mark != "active");
            row["email"]
                .as_str()
                .unwrap()
                .split('@')
                .take(1)
                .chain(marks)
                .collect::<Vec<_>>()
                .join(":")
        };
        self.member_rows(arguments)
            .await
            .iter()
            .map(short)
            .collect::<Vec<_>>()
            .join(" ")
    }
}
