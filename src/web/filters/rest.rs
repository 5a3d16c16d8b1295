//! `rest[doc]`: asks for `doc:read`, `doc:create`, `doc:update` or `doc:delete`, by the method.

use super::{
    Check, FilterClass, FilterContext, FilterProperty, FilterSetup, Quantity, Requirement, Stop,
};
use crate::{
    permission::Resolver,
    support::error::{Error, ErrorKind},
};

pub(super) static REST: FilterClass = FilterClass {
    name: Some("rest"),
    shiro_class: Some("web.filter.authz.HttpMethodPermissionFilter"),
    properties: &[("unauthorizedUrl", FilterProperty::Read)],
    compile: Rest::compile,
    ..FilterClass::PLAIN
};

struct Rest {
    /// The permissions that an action is added to.
    bases: Vec<String>,
    parameters: Vec<String>,
}

impl Rest {
    fn compile(setup: &mut FilterSetup<'_>) -> Result<Box<dyn Check>, String> {
        let bases = setup.take_args();
        let parsed = Requirement::permissions(Quantity::All, &bases, setup.resolver)?;
        Ok(Box::new(Self { parameters: parsed.parameters().map(str::to_owned).collect(), bases }))
    }

    fn requirement(&self, action: &str, resolver: &Resolver) -> Result<Requirement, Error> {
        let with_action = |base: &String| format!("{}:{action}", base.trim_end_matches(':'));
        let texts: Vec<_> = self.bases.iter().map(with_action).collect();
        Requirement::permissions(Quantity::All, &texts, resolver)
            .map_err(|reason| Error::new(ErrorKind::BadRequest, reason))
    }
}

impl Check for Rest {
    fn decide(&self, context: &mut FilterContext<'_>) -> Result<(), Stop> {
        let method = context.parts.method.clone();
        // One of these actions must be permitted.
        let actions: &[&str] = match method.as_str() {
            "GET" | "HEAD" | "OPTIONS" | "TRACE" => &["read"],
            "POST" | "MKCOL" => &["create"],
            "PUT" => &["update"],
            "PATCH" => &["update", "patch"],
            "DELETE" => &["delete"],
            // HTTP allows no `:`, `,` or brace in a method, so it stays one word.
            other => &[other],
        };
        let mut denial = None;
        for action in actions {
            let requirement =
                self.requirement(action, &context.caller().engine().policy.resolver)?;
            let Err(error) = context.test(&requirement)? else { return Ok(()) };
            denial.get_or_insert(error);
        }
        context.unless_at_login(Err(denial.unwrap_or_else(Error::login_needed)))
    }

    fn parameters(&self) -> Vec<&str> {
        self.parameters.iter().map(String::as_str).collect()
    }
}
