//! The objects that `[main]` declares, with their properties and references.

use super::{
    Bindings,
    classes::{Class, Property},
    flaws::is_secret,
    stock::stock_classes,
    syntax::Entry,
    variables::expand,
};
use crate::{
    support::{
        diagnostic::{Origin, Report},
        properties::Properties,
        text::{closest, suggest},
    },
    web::chain::WebSettings,
};
use std::{cell::Cell, collections::HashMap};

pub(super) struct Graph {
    pub(super) objects: Vec<Object>,
    names: HashMap<String, usize>,
    /// The setting that leaves checks of rights to a class that is only stood in for.
    pub(super) unknown_authorizer: Option<String>,
}

pub(super) struct Object {
    /// Empty for one that only its parent's property leads to.
    pub(super) name: String,
    pub(super) class: Class,
    /// The Java class and the line, if the file declares it.
    pub(super) declared: Option<(String, Origin)>,
    /// Whether anything refers to it.
    pub(super) used: Cell<bool>,
    properties: HashMap<String, (Value, Origin)>,
}

pub(super) enum Value {
    Text(String),
    Objects(Vec<usize>),
    Null,
    /// A variable in it cannot be expanded, for this reason. That matters only if it has an effect.
    Unexpanded(String),
}

impl Graph {
    pub(super) fn new(settings: &WebSettings) -> Self {
        let mut graph =
            Self { objects: Vec::new(), names: HashMap::new(), unknown_authorizer: None };
        let given = [
            ("securityManager", Class::SecurityManager),
            ("iniRealm", Class::IniRealm),
            ("filterChainResolver", Class::ChainResolver),
            ("shiro", Class::Defaults),
        ];
        let filters = settings.filters.iter().map(|(name, filter)| {
            (name.as_str(), filter.class().map_or(Class::BoundFilter, Class::Filter))
        });
        for (name, class) in given.into_iter().chain(filters) {
            graph.add(name, class, None);
        }
        graph
    }

    fn add(&mut self, name: &str, class: Class, declared: Option<(String, Origin)>) -> usize {
        let (index, used) = (self.objects.len(), Cell::new(false));
        self.objects.push(Object {
            name: name.into(),
            class,
            declared,
            used,
            properties: HashMap::new(),
        });
        if !name.is_empty() {
            self.names.insert(name.into(), index);
        }
        index
    }

    pub(super) fn named(&self, name: &str) -> Option<&Object> {
        self.names.get(name).map(|index| &self.objects[*index])
    }

    /// The objects that names lead to, in the order of their making.
    pub(super) fn all_named(&self) -> impl Iterator<Item = &Object> {
        let current = self
            .objects
            .iter()
            .enumerate()
            .filter(|(index, object)| self.names.get(&object.name) == Some(index));
        current.map(|(_, object)| object)
    }

    pub(super) fn child(&self, parent: &Object, property: &str) -> Option<&Object> {
        self.children(parent, property).next()
    }

    pub(super) fn children<'a>(
        &'a self,
        parent: &Object,
        property: &str,
    ) -> impl Iterator<Item = &'a Object> + use<'a> {
        let indices = if let Some((Value::Objects(indices), _)) = parent.properties.get(property) {
            indices.clone()
        } else {
            Vec::new()
        };
        indices.into_iter().map(|index| &self.objects[index])
    }

    /// As in Shiro, all objects are made before any property is set.
    pub(super) fn load(&mut self, entries: &[&Entry], bindings: &Bindings, report: &mut Report) {
        let is_declaration = |entry: &&&Entry| {
            !entry.key.contains('.')
                || entry.key.split_once('.').is_some_and(|(_, rest)| rest == "class")
        };
        let (declarations, assignments): (Vec<&&Entry>, Vec<&&Entry>) =
            entries.iter().partition(is_declaration);
        for entry in declarations.into_iter().chain(assignments) {
            match expand(&entry.value, &bindings.variables) {
                Ok(value) if is_declaration(&entry) => self.declare(entry, value, bindings, report),
                Err(error) if is_declaration(&entry) => _ = report.error(&entry.origin, error),
                text => self.assign(entry, text, report),
            }
        }
    }

    fn declare(&mut self, entry: &Entry, java: String, bindings: &Bindings, report: &mut Report) {
        let name = entry.key.split('.').next().unwrap_or_default();
        let class = match Class::stock(&java) {
            _ if bindings.realms.contains_key(&java) => Class::BoundRealm,
            _ if bindings.filters.contains_key(&java) => Class::BoundFilter,
            _ if bindings.ignored.contains(&java) => Class::Ignored,
            None if bindings.stand_ins.covers(&java) => Class::StandIn,
            Some(Class::Directory(_) | Class::LdapFactory)
                if bindings.stand_ins.covers(&java) && !bindings.probes_directories =>
            {
                Class::StandIn
            }
            class => class.unwrap_or(Class::Unbound),
        };
        if let Class::Inert(why) = class {
            report.note(&entry.origin, format!("`{name}` is not needed: {why}"));
        }
        let reserved = self.named(name).filter(|old| {
            old.declared.is_none() && !matches!(old.class, Class::Filter(_) | Class::BoundFilter)
        });
        if reserved.is_some_and(|old| !class.fits(old.class)) {
            return report
                .error(&entry.origin, format!("`{name}` is a built-in object of another kind"))
                .with_help("pick another name");
        }
        // The file's other lines still set up the built-in object that an own class has extended.
        let keeps_built_in = reserved.is_some() && matches!(class, Class::Ignored | Class::StandIn);
        self.add(if keeps_built_in { "" } else { name }, class, Some((java, entry.origin.clone())));
    }

    fn find(&self, name: &str, origin: &Origin, report: &mut Report) -> Option<usize> {
        let found = self.names.get(name).copied();
        if found.is_none() {
            let declare = format!(
                "declare it with `{name} = its.Class`, or remove the line if a Java host supplied \
                 the object"
            );
            let help = suggest(
                name,
                self.names.keys().map(String::as_str).take(if report.is_crowded() {
                    0
                } else {
                    1000
                }),
                declare,
            );
            report.error(origin, format!("there is no object `{name}`")).with_help(help);
        }
        found
    }

    /// As in Shiro, `shiro.name` sets that property on each object that has it. `false` if it is one of
    /// the filters' properties, which are kept on `shiro` itself.
    fn assign_to_all(
        &mut self,
        entry: &Entry,
        text: &Result<String, String>,
        report: &mut Report,
    ) -> bool {
        let Some(path) = entry.key.strip_prefix("shiro.") else { return false };
        let has_it = |class: Class| {
            class.properties().iter().any(|(own, _)| Some(*own) == path.split('.').next())
        };
        if has_it(Class::Defaults) || !stock_classes().any(|(_, class)| has_it(class)) {
            return false;
        }
        let keys: Vec<_> = self
            .all_named()
            .filter(|object| has_it(object.class))
            .map(|object| format!("{}.{path}", object.name))
            .collect();
        if keys.is_empty() {
            let help = "set it by its whole path, as in `securityManager.sessionManager.globalSessionTimeout`";
            report.warn(&entry.origin, format!("`{}` has no effect, as in Shiro, since no declared object has this property", entry.key)).with_help(help);
        }
        keys.into_iter()
            .for_each(|key| self.assign(&Entry { key, ..entry.clone() }, text.clone(), report));
        true
    }

    fn assign(&mut self, entry: &Entry, text: Result<String, String>, report: &mut Report) {
        if self.assign_to_all(entry, &text, report) {
            return;
        }
        let origin = &entry.origin;
        // A map's key in brackets may hold dots.
        let mut path = entry.key.split('[').next().unwrap_or_default().split('.').peekable();
        // It may be an account with a dot in its name, so its value is not shown.
        let Some(mut at) = self.find(path.next().unwrap_or_default(), &origin.hidden(), report)
        else {
            return;
        };
        let Some(value) = text.map_or_else(
            |error| Some(Value::Unexpanded(error)),
            |text| self.value(entry, text, report),
        ) else {
            return;
        };
        let all_stood_in = matches!(&self.classes_of(&value)[..], classes @ [_, ..] if classes.iter().all(|class| *class == Class::StandIn));

        if all_stood_in
            && [".authorizer", ".permissionResolver", ".rolePermissionResolver"]
                .iter()
                .any(|end| entry.key.ends_with(end))
        {
            self.unknown_authorizer = Some(entry.key.clone());
        }
        while let Some(name) = path.next() {
            let class = self.objects[at].class;
            let mut known = class.properties();
            let listed =
                known.iter().position(|(own, _)| *own == name).map(|at| known.swap_remove(at).1);
            let child = match listed.or_else(|| class.other_property()) {
                _ if class == Class::Unbound => return,
                Some(Property::Note(_) | Property::Warning(_)) if all_stood_in => {
                    report.note(origin, format!("`{}` is left to the app's Rust code", entry.key));
                    return;
                }
                // These two would change who may do what.
                Some(Property::Note(_))
                    if matches!(name, "caseSensitive" | "rolePermissionResolver")
                        || self.classes_of(&value).contains(&Class::Ignored) =>
                {
                    let help = "make sure that the app does what it says; see \
                                `Builder::permission_resolver` and `Builder::authorizer`";
                    return report
                        .warn(origin, format!("`{}` has no effect", entry.key))
                        .with_help(help);
                }
                Some(Property::Note(why)) => {
                    report.note(origin, format!("`{}` has no effect: {why}", entry.key));
                    return;
                }
                Some(Property::Warning(why)) => {
                    return report
                        .warn(origin, format!("`{}` has no effect", entry.key))
                        .with_help(why);
                }
                Some(Property::Child(child)) => Some(child),
                Some(Property::Map)
                    if let Some(key) =
                        entry.key.split_once('[').and_then(|(_, key)| key.strip_suffix(']')) =>
                {
                    if let Value::Unexpanded(error) = &value {
                        report.error(origin, error);
                        return;
                    }
                    self.objects[at]
                        .properties
                        .insert(format!("{name}[{key}]"), (value, origin.clone()));
                    return;
                }
                Some(Property::Map) => {
                    return report
                        .error(&origin.hidden(), format!("`{}` is set key by key", entry.key))
                        .with_help(format!("write `{name}[key] = value`"));
                }
                Some(Property::Read) if path.peek().is_none() && !entry.key.contains('[') => None,
                _ => {
                    let names = || known.iter().map(|(own, _)| *own).filter(|own| *own != name);
                    let help =
                        suggest(name, names(), "remove the line if the app can do without it");
                    // A secret whose name is misspelt is a secret still.
                    let is_plain = closest(name, names())
                        .is_some_and(|near| !is_secret(&format!(".{near}"), ""));
                    return report
                        .error(
                            &if is_plain { origin.clone() } else { origin.hidden() },
                            format!("`{}` is not a property that is known here", entry.key),
                        )
                        .with_help(help);
                }
            };
            if let (Some(child), Some(_)) = (child, path.peek()) {
                at = match self.objects[at].properties.get(name) {
                    Some((Value::Objects(existing), _)) if let [existing] = existing[..] => {
                        existing
                    }
                    _ => {
                        let made = self.add("", child, None);
                        self.objects[at]
                            .properties
                            .insert(name.into(), (Value::Objects(vec![made]), origin.clone()));
                        made
                    }
                };
                continue;
            }
            if let Value::Unexpanded(error) = &value
                && !matches!(child, Some(Class::Inert(_)))
            {
                report.error(origin, error);
                return;
            }
            if let Some(wanted) = child {
                if self.classes_of(&value) == [Class::Ignored]
                    && let Some(instead) = wanted.in_place_of_ignored()
                {
                    report
                        .warn(origin, format!("`{}` has no effect: {instead}", entry.key))
                        .with_help(
                            "make sure that this is what the class did, and then remove the line",
                        );
                }
                let fits = matches!(self.classes_of(&value)[..], [one] if one.fits(wanted));
                if !fits && !matches!(value, Value::Null | Value::Unexpanded(_)) {
                    let error =
                        report.error(origin, format!("`{}` cannot take this value", entry.key));
                    return error.with_help(
                        "give it `$name`, where `name` is an object of the stock Shiro class for \
                         it",
                    );
                }
                if let Some((Value::Objects(old), set)) =
                    self.objects[at].properties.get(name).filter(|(_, set)| set.line != origin.line)
                    && old.iter().any(|old| self.objects[*old].name.is_empty())
                {
                    report
                        .warn(set, "a later line replaces the object that this one changes")
                        .with_help("move this line below that one");
                }
            }
            if class == Class::Defaults {
                // It overrides what earlier lines have set on single filters.
                let filters = self.objects.iter_mut().filter(|own| {
                    matches!(own.class, Class::Filter(_) | Class::BoundFilter | Class::StandIn)
                });
                filters.for_each(|filter| _ = filter.properties.remove(name));
            }
            self.objects[at].properties.insert(name.into(), (value, origin.clone()));
            return;
        }
    }

    fn classes_of(&self, value: &Value) -> Vec<Class> {
        let Value::Objects(all) = value else { return Vec::new() };
        all.iter().map(|index| self.objects[*index].class).collect()
    }

    fn value(&self, entry: &Entry, text: String, report: &mut Report) -> Option<Value> {
        // What a variable holds is text, whatever it starts with.
        if !entry.value.starts_with('$') || entry.value.starts_with("${") {
            return Some(match entry.value.as_str() {
                "null" => Value::Null,
                "\"\"" => Value::Text(String::new()),
                _ => Value::Text(
                    text.strip_prefix("\\$")
                        .map_or_else(|| text.clone(), |rest| format!("${rest}")),
                ),
            });
        }
        if entry.origin.text.as_ref().is_none_or(|shown| shown.ends_with("********")) {
            return Some(Value::Text(text));
        }
        let names = text.split(',').map(|item| item.trim().trim_start_matches('$'));
        let found: Vec<_> = names.map(|name| self.find(name, &entry.origin, report)).collect();
        found.iter().flatten().for_each(|index| self.objects[*index].used.set(true));
        found.into_iter().collect::<Option<_>>().map(Value::Objects)
    }
}

impl Object {
    pub(super) fn get(&self, property: &str) -> Option<&(Value, Origin)> {
        self.properties.get(property)
    }

    /// The properties that are set as `map[key]`, in that form.
    #[cfg(feature = "ldap")]
    pub(super) fn keys_of<'a>(
        &'a self,
        map: &'a str,
    ) -> impl Iterator<Item = (&'a str, &'a Origin)> {
        let all = self.properties.iter().map(|(property, (_, origin))| (property.as_str(), origin));
        all.filter(move |(property, _)| property.split_once('[').is_some_and(|(own, _)| own == map))
    }
}

impl Properties for Object {
    fn raw(&self, property: &str) -> Option<(Option<&str>, &Origin)> {
        let (value, origin) = self.get(property)?;
        Some((if let Value::Text(text) = value { Some(text.as_str()) } else { None }, origin))
    }
}
