//! Resolves the names that a condition can refer to: lists, rulesets, attributes, roles, providers
//! and sources.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::conditions::{Holder, Needs, RuleCompiler};
use super::diagnostic::choose_from;
use super::directory::{Attribute, Dimensions, Outline};
use super::limits::Limits;
use super::lists::Lists;
use super::permissions::{self, Permission};
use super::reader::{Item, Named, Table};
use super::{parts, providers, rules};
use crate::policy::{ADMINISTRATOR, Fact, Rule, Ruleset};

pub const BUILT_IN_ROLES: [&str; 3] = ["viewer", "editor", "developer"];

type Compiled = Option<(Arc<Ruleset>, Needs)>;

pub struct Scope<'a> {
    pub limits: Limits,
    pub lists: Lists<'a>,
    pub providers: Named<Table<'a>>,
    pub directory: Outline,
    pub dimensions: Dimensions<'a>,
    pub named_managers: RefCell<BTreeSet<String>>,
    pub dated_claims: RefCell<BTreeSet<String>>,
    pub truth_claims: RefCell<BTreeSet<String>>,
    custom_roles: Named<Vec<Permission>>,
    rulesets: Named<(&'a str, Table<'a>)>,
    compiled: RefCell<BTreeMap<String, Compiled>>,
    /// The stack of rulesets being compiled, outermost first. It detects cycles and limits nesting.
    open: RefCell<Vec<String>>,
    used: RefCell<BTreeSet<&'a str>>,
}

impl<'a> Scope<'a> {
    pub fn new(root: &Table<'a>, limits: Limits) -> Self {
        let custom_roles = root.named(
            "roles",
            &["permissions", "description", "managed"],
            |name, table| {
                let permissions = table
                    .optional("permissions", permissions::read)
                    .unwrap_or_default();
                parts::is_managed(&table);
                table.optional("description", Item::any_text);
                if name == ADMINISTRATOR || BUILT_IN_ROLES.contains(&name) {
                    return table.at.error(
                        format!("the role `{name}` is built in"),
                        "give yours another name",
                    );
                }
                Some(permissions)
            },
        );
        let providers = root.named("providers", &providers::KEYS, |_, table| Some(table));
        let directory = Outline::read(root, &providers);
        Self {
            limits,
            lists: Lists::read(root),
            providers,
            dimensions: Dimensions::read(root, &directory.sources),
            directory,
            named_managers: RefCell::default(),
            dated_claims: RefCell::default(),
            truth_claims: RefCell::default(),
            custom_roles,
            rulesets: root.named(
                "rulesets",
                &["rules", "claim_names", "grace", "managed"],
                |name, table| Some((name, table)),
            ),
            compiled: RefCell::default(),
            open: RefCell::default(),
            used: RefCell::default(),
        }
    }

    pub fn role(&self, item: Item<'_>, may_be_administrator: bool) -> Option<String> {
        let name = item.text()?;
        let known = BUILT_IN_ROLES.into_iter().chain(self.custom_roles.names());
        if name == ADMINISTRATOR && !may_be_administrator {
            return item.at.error(
                "a mapping cannot make an administrator, for there is only one",
                "use `[admin] owner`",
            );
        }
        if name != ADMINISTRATOR && !known.clone().any(|role| role == name) {
            return item.at.error(
                format!("there is no role `{name}`"),
                format!("{} (or define [roles.{name}])", choose_from(name, known)),
            );
        }
        Some(name.into())
    }

    pub fn permissions(&self) -> BTreeMap<String, Vec<Permission>> {
        self.custom_roles
            .names()
            .filter_map(|name| Some((name.into(), self.custom_roles.get(name)?.clone())))
            .collect()
    }

    pub fn user(&self, item: Item<'_>) -> Option<Fact> {
        let names_source = item
            .text()?
            .split_once(':')
            .is_some_and(|(source, _)| self.directory.sources.get(source).is_some());
        if self.providers.names().count() > 1 && !names_source {
            item.at.warn(
                "any of the providers could have a user with this id",
                "put a `provider` condition beside it, in an `all`",
            );
        }
        Some(Fact::User {
            id: item.text()?.into(),
            names_source,
        })
    }

    /// Returns the ruleset that `item` names, compiling it on first use. A name with a slash refers
    /// to an attribute's ruleset.
    pub fn ruleset(&self, item: Item<'_>) -> Compiled {
        if item.text()?.contains('/') {
            return self.attribute(item, item.text()?);
        }
        let (name, table) = self.rulesets.lookup(item)?;
        self.used.borrow_mut().insert(name);
        self.nested(item, name, || self.compile(name, table))
    }

    /// Returns the ruleset of an attribute. `written` has the form `division/sales`.
    pub fn attribute(&self, item: Item<'_>, written: &str) -> Compiled {
        let name = self.dimensions.name(item, written)?;
        self.nested(item, &name, || self.compile_attribute(&name))
    }

    fn nested(&self, item: Item<'_>, name: &str, compile: impl FnOnce() -> Compiled) -> Compiled {
        let open = self.open.borrow().clone();
        if open.iter().any(|outer| outer == name) {
            let cycle: Vec<_> = open
                .iter()
                .map(String::as_str)
                .skip_while(|outer| *outer != name)
                .chain([name])
                .collect();
            return item.at.error(
                format!("these rulesets form a cycle: {}", cycle.join(" → ")),
                "remove one of the references",
            );
        }
        let depth = self.limits.depth;
        let too_deep = || {
            item.at.error(
                format!("rulesets nest deeper than {depth} levels"),
                "flatten them, or raise `[limits] depth`",
            )
        };
        if open.len() >= depth {
            return too_deep();
        }
        Some(compile()?)
            .filter(|(_, needs)| needs.ruleset_depth < depth)
            .or_else(too_deep)
    }

    fn once(&self, name: &str, compile: impl FnOnce() -> Option<(Ruleset, Needs)>) -> Compiled {
        if let Some(compiled) = self.compiled.borrow().get(name) {
            return compiled.clone();
        }
        self.open.borrow_mut().push(name.into());
        let compiled = compile().map(|(ruleset, needs)| (Arc::new(ruleset), needs));
        self.open.borrow_mut().pop();
        self.compiled
            .borrow_mut()
            .insert(name.into(), compiled.clone());
        compiled
    }

    fn compile(&self, name: &str, table: &Table<'a>) -> Compiled {
        self.once(name, || {
            if !parts::is_managed(table) {
                table.require("rules", "rules = [{ all = [...] }]")?;
            }
            let grace = table.optional("grace", Item::duration);
            let (rules, needs) = self.rules_of(format!("ruleset {name}"), table)?;
            Some((
                Ruleset {
                    name: name.into(),
                    rules,
                    grace,
                    dimension: None,
                },
                needs,
            ))
        })
    }

    fn compile_attribute(&self, name: &str) -> Compiled {
        self.once(name, || self.dimensions.compile(name, self))
    }

    pub fn rules_of(&self, title: String, table: &Table<'_>) -> Option<(Vec<Rule<()>>, Needs)> {
        let mut compiler = RuleCompiler::new(self, Holder::Ruleset, title, table);
        let rules = table.get("rules").map_or(Some(Vec::new()), |item| {
            rules::read(item, &mut compiler, &[], |_| Some(()))
        })?;
        Some((rules, compiler.needs))
    }

    /// Compiles the rulesets and attributes that nothing has referred to, warns about unused
    /// rulesets, and returns all rulesets and attributes.
    pub fn compile_the_rest(&self) -> (Vec<Arc<Ruleset>>, BTreeMap<String, Attribute>) {
        let rulesets = self
            .rulesets
            .values()
            .filter_map(|(name, table)| Some(self.compile(name, table)?.0))
            .collect();
        self.dimensions
            .defined()
            .for_each(|name| drop(self.compile_attribute(name)));
        // The warning is skipped after an error, since an invalid rule may not have been read as
        // far as its references. It is also skipped with a directory, where a ruleset is useful for
        // its manifest alone.
        let may_be_unused =
            |table: &Table<'_>| table.at.source.is_sound() && self.directory.sources.is_empty();
        for (name, table) in self
            .rulesets
            .values()
            .filter(|(name, table)| may_be_unused(table) && !self.used.borrow().contains(name))
        {
            table.at.warn(
                format!("the ruleset `{name}` is unused"),
                "name it in a rule, or remove it",
            );
        }
        let compiled = self.compiled.borrow();
        let attributes = compiled
            .values()
            .flatten()
            .filter(|(ruleset, _)| ruleset.name.contains('/'));
        (
            rulesets,
            attributes
                .map(|(ruleset, _)| (ruleset.name.clone(), self.dimensions.describe(ruleset)))
                .collect(),
        )
    }
}
