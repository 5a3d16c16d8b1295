//! `ip`: lets pass the addresses in `authorizedIps` that are not in `deniedIps`.

use super::{Check, FilterClass, FilterContext, FilterProperty, FilterSetup, Stop};
use crate::{support::properties::Properties, web::request::Networks};

pub(crate) static IP: FilterClass = FilterClass {
    name: Some("ip"),
    shiro_class: Some("web.filter.authz.IpFilter"),
    properties: &[
        ("unauthorizedUrl", FilterProperty::Read),
        ("authorizedIps", FilterProperty::Read),
        ("deniedIps", FilterProperty::Read),
        (
            "ipSource",
            FilterProperty::Warning("list the addresses in `authorizedIps` and `deniedIps`"),
        ),
    ],
    compile: Ip::compile,
    ..FilterClass::PLAIN
};

struct Ip {
    authorized: Networks,
    denied: Networks,
}

impl Ip {
    fn compile(setup: &mut FilterSetup<'_>) -> Result<Box<dyn Check>, String> {
        let [authorized, denied] = ["authorizedIps", "deniedIps"].map(|property| {
            let mut networks = Networks::default();
            if let Some((list, origin)) = setup.properties.text(property, setup.report)
                && let Err(error) = networks.add(&list)
            {
                setup.report.error(origin, error);
            }
            networks
        });
        if authorized.is_empty() {
            let name = setup.name;
            let message = format!("`{name}` has no authorized address, so it denies everyone");
            setup.warnings.push((message, format!("set `{name}.authorizedIps`")));
        }
        Ok(Box::new(Self { authorized, denied }))
    }
}

impl Check for Ip {
    fn decide(&self, context: &mut FilterContext<'_>) -> Result<(), Stop> {
        match context.caller().presented.address {
            Some(address)
                if self.authorized.contains(address) && !self.denied.contains(address) =>
            {
                context.exchange.extras_mut().private = true;
                Ok(())
            }
            Some(address) => {
                context.deny_or_ask_for_login(format!("the address {address} is not allowed here"))
            }
            None => context.deny_or_ask_for_login(
                "the client's address is unknown; the server must pass on `ConnectInfo` or a \
                 `SocketAddr`",
            ),
        }
    }
}
