//! Resolves the names that a condition can refer to: lists, rulesets, attributes, roles, providers
//! and sources.
//!
//! A *ruleset* is a named set of people, defined by rules. A *source* is a file or system from
//! which doorward's directory of people is read. A *dimension* is a way of grouping them, such as
//! `division`, and an *attribute* is one of its values, such as `division/sales`. Each attribute
//! has a ruleset of that name. Rulesets can refer to each other, so each is compiled when it is
//! first named.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::conditions::{Dependencies, RuleCompiler, RuleContainer};
use super::directory::{Attribute, Dimensions, DirectoryBasics};
use super::limits::Limits;
use super::lists::Lists;
use super::permissions::{self, Permission};
use super::reader::{Item, Named, Table};
use super::suggestions::choose_from;
use super::{keys, rules};
use crate::policy::{ADMINISTRATOR, Fact, Rule, Ruleset};

/// The roles that exist without a `[roles.NAME]` table, apart from the administrator's.
pub const BUILT_IN_ROLES: [&str; 3] = ["viewer", "editor", "developer"];

/// A compiled ruleset, with what its rules depend on.
#[derive(Clone)]
pub struct CompiledRuleset {
    pub ruleset: Arc<Ruleset>,
    pub dependencies: Dependencies,
}

/// Everything that rules can name, and a record of what they did name.
pub struct Scope<'a> {
    pub limits: Limits,
    pub lists: Lists<'a>,
    /// The providers' tables, not yet read, because a provider has rules of its own.
    pub providers: Named<Table<'a>>,
    pub directory: DirectoryBasics,
    pub dimensions: Dimensions<'a>,
    /// This and the next two are filled in as conditions are compiled, and end up in the fields of
    /// `Directory` that have the same names.
    pub named_managers: RefCell<BTreeSet<String>>,
    pub dated_claims: RefCell<BTreeSet<String>>,
    pub boolean_claims: RefCell<BTreeSet<String>>,
    custom_roles: Named<Vec<Permission>>,
    rulesets: Named<(&'a str, Table<'a>)>,
    /// The rulesets and attributes compiled so far. `None` marks one that failed, so that its
    /// errors are reported once.
    compiled: RefCell<BTreeMap<String, Option<CompiledRuleset>>>,
    /// The stack of rulesets being compiled, outermost first. It detects cycles and limits nesting.
    in_progress: RefCell<Vec<String>>,
    used: RefCell<BTreeSet<&'a str>>,
}

impl<'a> Scope<'a> {
    pub fn new(root: &Table<'a>, limits: Limits) -> Self {
        let custom_roles = root.named("roles", &keys::ROLE, |name, table| {
            let permissions = table
                .optional("permissions", permissions::read)
                .unwrap_or_default();
            // These two are read only to check their types.
            table.read_managed();
            table.optional("description", Item::any_text);
            if name == ADMINISTRATOR || BUILT_IN_ROLES.contains(&name) {
                return table.at.error(
                    format!("the role `{name}` is built in"),
                    "give yours another name",
                );
            }
            Some(permissions)
        });
        let providers = root.named("providers", &keys::PROVIDER, |_, table| Some(table));
        let directory = DirectoryBasics::read(root, &providers);
        Self {
            limits,
            lists: Lists::read(root),
            providers,
            dimensions: Dimensions::read(root, &directory.sources),
            directory,
            named_managers: RefCell::default(),
            dated_claims: RefCell::default(),
            boolean_claims: RefCell::default(),
            custom_roles,
            rulesets: root.named("rulesets", &keys::RULESET, |name, table| {
                Some((name, table))
            }),
            compiled: RefCell::default(),
            in_progress: RefCell::default(),
            used: RefCell::default(),
        }
    }

    /// Reads the name of a role that a mapping can give, which is any but the administrator's.
    pub fn assignable_role(&self, item: Item<'_>) -> Option<String> {
        if item.text()? == ADMINISTRATOR {
            return item.at.error(
                "a mapping cannot make a user the administrator, because there is only one administrator",
                "use `[admin] owner`",
            );
        }
        self.role(item)
    }

    /// Reads the name of a built-in or custom role.
    pub fn role(&self, item: Item<'_>) -> Option<String> {
        let name = item.text()?;
        let known = BUILT_IN_ROLES.into_iter().chain(self.custom_roles.names());
        if name != ADMINISTRATOR && !known.clone().any(|role| role == name) {
            return item.at.error(
                format!("there is no role `{name}`"),
                format!("{} (or define [roles.{name}])", choose_from(name, known)),
            );
        }
        Some(name.into())
    }

    /// Returns the permissions of each custom role.
    pub fn permissions(&self) -> BTreeMap<String, Vec<Permission>> {
        self.custom_roles
            .names()
            .filter_map(|name| Some((name.into(), self.custom_roles.get(name)?.clone())))
            .collect()
    }

    /// Compiles a `user` condition that names an id: a subject at a provider, or `SOURCE:ID` for a
    /// person in the directory.
    pub fn user(&self, item: Item<'_>) -> Option<Fact> {
        let names_source = item
            .text()?
            .split_once(':')
            .is_some_and(|(source, _)| self.directory.sources.get(source).is_some());
        if self.providers.names().count() > 1 && !names_source {
            item.at.warn(
                "there are several providers, and any of them could have a user with this id",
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
    pub fn ruleset(&self, item: Item<'_>) -> Option<CompiledRuleset> {
        if item.text()?.contains('/') {
            return self.attribute(item, item.text()?);
        }
        let (name, table) = self.rulesets.lookup(item)?;
        self.used.borrow_mut().insert(name);
        self.compile_nested(item, name, || self.compile(name, table))
    }

    /// Returns the ruleset of an attribute. `written` has the form `division/sales`.
    pub fn attribute(&self, item: Item<'_>, written: &str) -> Option<CompiledRuleset> {
        let name = self.dimensions.name(item, written)?;
        self.compile_nested(item, &name, || self.compile_attribute(&name))
    }

    /// Runs `compile` for a reference to the ruleset `name`, and refuses a cycle or too deep a
    /// nesting.
    fn compile_nested(
        &self,
        item: Item<'_>,
        name: &str,
        compile: impl FnOnce() -> Option<CompiledRuleset>,
    ) -> Option<CompiledRuleset> {
        let in_progress = self.in_progress.borrow().clone();
        if in_progress.iter().any(|outer| outer == name) {
            let cycle: Vec<_> = in_progress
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
        if in_progress.len() >= depth {
            return too_deep();
        }
        // A ruleset that was compiled earlier adds nothing to the stack, so its own depth is
        // checked too.
        Some(compile()?)
            .filter(|compiled| compiled.dependencies.ruleset_depth < depth)
            .or_else(too_deep)
    }

    fn compile_once(
        &self,
        name: &str,
        compile: impl FnOnce() -> Option<(Ruleset, Dependencies)>,
    ) -> Option<CompiledRuleset> {
        if let Some(compiled) = self.compiled.borrow().get(name) {
            return compiled.clone();
        }
        self.in_progress.borrow_mut().push(name.into());
        let compiled = compile().map(|(ruleset, dependencies)| CompiledRuleset {
            ruleset: Arc::new(ruleset),
            dependencies,
        });
        self.in_progress.borrow_mut().pop();
        self.compiled
            .borrow_mut()
            .insert(name.into(), compiled.clone());
        compiled
    }

    fn compile(&self, name: &str, table: &Table<'a>) -> Option<CompiledRuleset> {
        self.compile_once(name, || {
            // A managed ruleset may start empty, and get its rules in the console.
            if !table.read_managed() {
                table.require("rules", "rules = [{ all = [...] }]")?;
            }
            let grace = table.optional("grace", Item::duration);
            let (rules, dependencies) =
                self.compile_member_rules(format!("ruleset {name}"), table)?;
            Some((
                Ruleset {
                    name: name.into(),
                    rules,
                    grace,
                    dimension: None,
                },
                dependencies,
            ))
        })
    }

    fn compile_attribute(&self, name: &str) -> Option<CompiledRuleset> {
        self.compile_once(name, || self.dimensions.compile(name, self))
    }

    /// Compiles the `rules` of a ruleset or an attribute. They give no result: anyone for whom one
    /// holds is a member.
    pub fn compile_member_rules(
        &self,
        title: String,
        table: &Table<'_>,
    ) -> Option<(Vec<Rule<()>>, Dependencies)> {
        let mut compiler = RuleCompiler::new(self, RuleContainer::Ruleset, title, table);
        let rules = table.get("rules").map_or(Some(Vec::new()), |item| {
            rules::read(item, &mut compiler, &keys::MEMBER_RULE, |_| Some(()))
        })?;
        Some((rules, compiler.dependencies))
    }

    /// Compiles the rulesets and attributes that nothing has referred to, warns about unused
    /// rulesets, and returns all rulesets and attributes.
    pub fn compile_remaining(&self) -> (Vec<Arc<Ruleset>>, BTreeMap<String, Attribute>) {
        let rulesets = self
            .rulesets
            .values()
            .filter_map(|(name, table)| Some(self.compile(name, table)?.ruleset))
            .collect();
        self.dimensions
            .defined()
            .for_each(|name| drop(self.compile_attribute(name)));
        // The warning is skipped after an error, since an invalid rule may not have been read as
        // far as its references. It is also skipped with a directory, where a ruleset is useful for
        // its stored list of members alone.
        let may_be_unused = |table: &Table<'_>| {
            table.at.source.is_error_free() && self.directory.sources.is_empty()
        };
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
            .map(|compiled| &compiled.ruleset)
            .filter(|ruleset| ruleset.name.contains('/'));
        (
            rulesets,
            attributes
                .map(|ruleset| (ruleset.name.clone(), self.dimensions.describe(ruleset)))
                .collect(),
        )
    }
}
