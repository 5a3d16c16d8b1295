//! What a rule or a guard asks of the subject. Both decide by this code.

use super::{Check, FilterContext, Stop};
use crate::{
    login::{Engine, ResolvedUser, require_login, require_second_factor},
    permission::{Resolver, RoleTemplate, Template},
    support::error::{Error, ErrorKind},
};
use std::{borrow::Cow, time::Duration};

#[derive(Clone, Debug)]
pub(crate) enum Requirement {
    Login {
        max_age: Option<Duration>,
    },
    SecondFactor,
    /// Remembered is enough.
    User,
    Roles(Quantity, Vec<RoleTemplate>),
    Permissions(Quantity, Vec<Template>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quantity {
    All,
    Any,
}

impl Requirement {
    pub(crate) fn roles(quantity: Quantity, roles: Vec<String>) -> Result<Self, String> {
        if roles.is_empty() || roles.iter().any(|role| role.trim().is_empty()) {
            return Err("it names no role, which would let everyone pass".into());
        }
        Ok(Self::Roles(quantity, roles.iter().map(|role| RoleTemplate::parse(role)).collect()))
    }

    pub(crate) fn permissions(
        quantity: Quantity,
        texts: &[String],
        resolver: &Resolver,
    ) -> Result<Self, String> {
        if texts.is_empty() {
            return Err("it names no permission, which would let everyone pass".into());
        }
        let parse =
            |text: &String| Template::parse(text, resolver).map_err(|error| error.to_string());
        Ok(Self::Permissions(quantity, texts.iter().map(parse).collect::<Result<_, _>>()?))
    }

    /// The path parameters that it uses.
    pub(crate) fn parameters(&self) -> impl Iterator<Item = &str> {
        let templates =
            if let Self::Permissions(_, templates) = self { &templates[..] } else { &[] };
        let roles = if let Self::Roles(_, roles) = self { &roles[..] } else { &[] };
        templates
            .iter()
            .flat_map(Template::names)
            .map(String::as_str)
            .chain(roles.iter().flat_map(RoleTemplate::names))
    }

    /// `parameter` gives the path's parameters by name. `reasons` is told why each role or
    /// permission is held.
    pub(crate) fn check<'v>(
        &self,
        engine: &Engine,
        user: Option<&ResolvedUser>,
        parameter: impl Fn(&str) -> Option<&'v str>,
        mut reasons: Option<&mut Vec<String>>,
    ) -> Result<(), Error> {
        let Some(ResolvedUser { account, .. }) = user else { return Err(Error::login_needed()) };
        let mut explain = |reason: &dyn Fn() -> String| {
            if let Some(reasons) = &mut reasons {
                reasons.push(reason());
            }
        };
        match self {
            Self::Login { max_age } => require_login(engine, user, *max_age),
            Self::SecondFactor => require_second_factor(engine, user),
            Self::User => Ok(()),
            Self::Roles(quantity, roles) => quantity.check(
                "role",
                roles.iter().map(|role| {
                    let role = role.fill(&parameter).map_err(missing_parameter)?;
                    let held = engine.has_role(account, &role);
                    if held {
                        explain(&|| format!("has the role `{role}`"));
                    }
                    Ok((role, held))
                }),
            ),
            Self::Permissions(quantity, templates) => quantity.check(
                "permission",
                templates.iter().map(|template| {
                    let asked = template.fill(&parameter).map_err(missing_parameter)?;
                    let held = engine.permits(account, &asked);
                    if held {
                        explain(&|| match account.rights.grant_for(&asked) {
                            Some(grant) => format!("`{}` is granted by `{grant}`", asked.text),
                            None => format!("the authorizer allows `{}`", asked.text),
                        });
                    }
                    Ok((asked.into_spelt(), held))
                }),
            ),
        }
    }
}

impl Check for Requirement {
    fn decide(&self, context: &mut FilterContext<'_>) -> Result<(), Stop> {
        let outcome = context.test(self)?;
        context.unless_at_login(outcome)
    }

    fn requirements(&self) -> Option<&[Requirement]> {
        Some(std::slice::from_ref(self)).filter(|_| self.parameters().next().is_none())
    }

    fn parameters(&self) -> Vec<&str> {
        self.parameters().collect()
    }
}

impl Quantity {
    /// `answers` are the names of the rights that are asked for, each with whether it is held.
    fn check<'a>(
        self,
        noun: &str,
        answers: impl Iterator<Item = Result<(Cow<'a, str>, bool), Error>>,
    ) -> Result<(), Error> {
        let mut missing = Vec::new();
        for answer in answers {
            match answer? {
                (_, true) if self == Self::Any => return Ok(()),
                (_, true) => {}
                (name, false) => missing.push(format!("`{name}`")),
            }
        }
        let needed = match (self, &missing[..]) {
            (_, []) => return Ok(()),
            (Self::All, [first, ..]) => first.clone(),
            (Self::Any, all) => all.join(" or "),
        };
        Err(Error::new(ErrorKind::Forbidden, format!("the {noun} {needed} is needed")))
    }
}

pub(crate) fn missing_parameter(name: &str) -> Error {
    let fix = "name it in the route, and add the guard with `route_layer`";
    Error::new(ErrorKind::Misuse, format!("the path has no parameter `{{{name}}}`; {fix}"))
}
