//! The console's forms and the JSON API, as their users see them.

use serde_json::Value;

use super::{AUTH, Browser, Page, World};

pub const CONSOLE: &str = "https://auth.test/.doorward/admin";
/// Makes `engineer` the administrator.
pub const OWNER: &str = "admin.owner = 'engineer@example.com'\n";

impl World {
    /// Signs in someone new, with a verified address at example.com, and opens the console.
    pub async fn colleague(&self, name: &str, groups: &[&str]) -> (Browser, Page) {
        let claims = serde_json::json!({"email": format!("{name}@example.com"), "email_verified": true, "groups": groups});
        self.provider.set_user(name, claims);
        self.at_console(name).await
    }

    pub async fn at_console(&self, user: &str) -> (Browser, Page) {
        let mut browser = self.browser(user);
        let page = browser.open(CONSOLE).await;
        (browser, page)
    }

    /// Signs in someone new whom the policy `staff` holds.
    pub async fn partner(&self, name: &str) -> Browser {
        let claims =
            serde_json::json!({"email": format!("{name}@partner.example"), "email_verified": true});
        self.provider.set_user(name, claims);
        self.signed_in(name).await
    }

    pub async fn api(&self, permission: &str) -> Api {
        let token = self
            .command(&format!(
                "tokens create may-{} --permission {permission}",
                permission.replace('.', "-")
            ))
            .await;
        Api {
            browser: self.browser(""),
            header: format!("Bearer {}", token.success().trim()),
        }
    }

    pub async fn audit(&self, event: &str) -> Vec<Value> {
        let lines = self.command(&format!("audit --event {event}")).await;
        lines
            .success()
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }
}

impl Page {
    pub fn field(&self, name: &str) -> String {
        self.find(&format!(r#"name="{name}" value="([^"]*)""#))
    }
}

impl Browser {
    /// Posts `fields` with the token of `page`, and follows where that leads.
    pub async fn press(&mut self, page: &Page, url: &str, fields: &[(&str, &str)]) -> Page {
        let body = url::form_urlencoded::Serializer::new(String::new())
            .append_pair("token", &page.field("token"))
            .extend_pairs(fields)
            .finish();
        let answer = self.submit(url, &body).await;
        match answer.header("location") {
            Some(location) => {
                self.open(
                    url::Url::parse(url)
                        .unwrap()
                        .join(location)
                        .unwrap()
                        .as_str(),
                )
                .await
            }
            None => answer,
        }
    }

    pub async fn decide(
        &mut self,
        page: &Page,
        id: &str,
        verdict: &str,
        more: &[(&str, &str)],
    ) -> Page {
        self.press(
            page,
            &format!("{CONSOLE}/requests"),
            &[&[("id", id), ("verdict", verdict)], more].concat(),
        )
        .await
    }
}

pub struct Api {
    browser: Browser,
    pub header: String,
}

impl Api {
    /// `call` is a method and a path.
    pub async fn send(&mut self, call: &str, body: Value) -> Page {
        let (method, path) = call.split_once(' ').unwrap();
        let body = if body.is_null() {
            String::new()
        } else {
            body.to_string()
        };
        self.browser
            .request(
                method,
                &format!("{AUTH}/api/v1{path}"),
                &[("authorization", &self.header)],
                &body,
            )
            .await
    }

    pub async fn get(&mut self, path: &str) -> Value {
        self.send(&format!("GET {path}"), Value::Null)
            .await
            .assert(200, "")
            .json()
    }
}
