//! The kinds of object in `[main]`, and what becomes of each of their properties.

use super::{
    directories::{self, DirectoryClass},
    providers::TokenClass,
    second_factor,
    stock::{PACKAGE, stock_classes},
};
use crate::{
    credentials::Algorithm,
    realm::Strategy,
    web::filters::{FilterClass, FilterProperty, authc, authc_header, ip, logout, roles},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    SecurityManager,
    SessionManager,
    Cookie,
    RememberMe,
    Authenticator,
    Authorizer,
    Strategy(Strategy),
    SubjectDao,
    StorageEvaluator,
    ChainResolver,
    PlainMatcher,
    HashMatcher(Option<Algorithm>),
    PasswordMatcher,
    PasswordService,
    HashService,
    /// The one that holds the file's own `[users]` and `[roles]`.
    IniRealm,
    TextRealm(TextSource),
    JdbcRealm,
    TokenRealm(TokenClass),
    Directory(DirectoryClass),
    LdapFactory,
    SecondFactor,
    DataSource,
    Filter(&'static FilterClass),
    /// An object that is a filter's property, with its own properties.
    PartOfFilter(&'static [&'static str]),
    /// `shiro.*`
    Defaults,
    /// Stock, and with no part to play here, for this reason.
    Inert(&'static str),
    BoundRealm,
    BoundFilter,
    /// The app has said that it needs nothing of it.
    Ignored,
    /// The `keep` command takes it for bound.
    StandIn,
    Unbound,
}

/// What a realm with fixed accounts reads them from, besides its own properties.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TextSource {
    Ini,
    Properties,
    Inline,
}

pub(super) enum Property {
    Read,
    /// It is set key by key, as in `name[key] = value`.
    Map,
    /// An object, which is of this class unless another is assigned.
    Child(Class),
    Note(&'static str),
    Warning(&'static str),
}

pub(super) const CACHES: &str = "caches are built in";
pub(super) const STORE: &str =
    "sessions go to the store that the builder names, by default to memory";
pub(super) const SWEEP: &str = "expired sessions are always refused, and swept in the background";
pub(super) const EVENTS: &str = "events go to `tracing`, and to `Builder::on_event`";
pub(super) const NEW_HASHES: &str =
    "new hashes are always argon2id, and stored ones describe themselves";
pub(super) const RESOLVER: &str =
    "permissions are wildcard permissions, unless the builder has a resolver";
pub(super) const SUBJECTS: &str = "the layer makes subjects";
pub(super) const NO_KEY: &str = "remember-me is a stored random token, and needs no key";
pub(super) const PATTERNS: &str = "patterns are always Ant patterns";
const LISTENERS: Property = Property::Warning("listeners are not called; use `Builder::on_event`");

impl Class {
    pub(super) fn stock(name: &str) -> Option<Self> {
        let own = name
            .strip_prefix(PACKAGE)
            .and_then(|name| stock_classes().find(|(own, _)| *own == name));
        // Every driver and pool has one of its own, and the app's database stands for them all.
        own.map(|(_, class)| class)
            .or_else(|| TokenClass::named(name).map(Self::TokenRealm))
            .or_else(|| directories::foreign_class(name))
            .or((name == second_factor::CLASS).then_some(Self::SecondFactor))
            .or_else(|| name.ends_with("DataSource").then_some(Self::DataSource))
    }

    /// Whether an object of this class is in use as a realm, even if no line lists it as one.
    pub(super) fn is_realm(self) -> bool {
        matches!(
            self,
            Self::IniRealm
                | Self::TextRealm(_)
                | Self::JdbcRealm
                | Self::TokenRealm(_)
                | Self::Directory(_)
                | Self::BoundRealm
        )
    }

    /// Whether an object of this class may stand where one of `wanted` is by default.
    pub(super) fn fits(self, wanted: Self) -> bool {
        let is_matcher = |class| {
            matches!(class, Self::PlainMatcher | Self::HashMatcher(_) | Self::PasswordMatcher)
        };
        match (self, wanted) {
            (Self::Unbound | Self::StandIn | Self::Ignored, _)
            | (Self::Inert(_), Self::Inert(_) | Self::Authorizer)
            | (Self::TextRealm(_), Self::IniRealm)
            | (Self::Strategy(_), Self::Strategy(_)) => true,

            _ => self == wanted || (is_matcher(self) && is_matcher(wanted)),
        }
    }

    /// What holds where an ignored class is given in the place of this one, if that bears on security.
    pub(super) fn in_place_of_ignored(self) -> Option<&'static str> {
        Some(match self {
            Self::PlainMatcher | Self::PasswordService | Self::HashService => {
                "only hashes that describe themselves are read"
            }
            Self::Authenticator | Self::Strategy(_) => {
                "one realm must accept a login, unless `Builder::strategy` says otherwise"
            }
            Self::Authorizer => {
                "every realm is asked for grants, unless the builder has an `authorizer`"
            }
            Self::SubjectDao | Self::StorageEvaluator => {
                "logins are stored, except under `noSessionCreation`"
            }
            Self::Inert(PATTERNS) => PATTERNS,
            _ => return None,
        })
    }

    /// What becomes of a property that is not among [`Self::properties`].
    pub(super) fn other_property(self) -> Option<Property> {
        match self {
            Self::Inert(why) => Some(Property::Note(why)),
            Self::Authorizer => Some(Property::Note(RESOLVER)),
            Self::StandIn => Some(Property::Note("Rust code does not get this")),
            Self::DataSource => Some(Property::Note("the app supplies the database")),
            Self::BoundRealm | Self::BoundFilter | Self::Ignored => Some(Property::Warning(
                "Rust code does not get this; make sure that the app does what it says",
            )),
            _ => None,
        }
    }

    pub(super) fn properties(self) -> Vec<(&'static str, Property)> {
        use Property::{Child, Note, Read};
        let read =
            |names: &[&'static str]| names.iter().map(|name| (*name, Read)).collect::<Vec<_>>();
        let noted = |names: &[&'static str], why| {
            names.iter().map(|name| (*name, Note(why))).collect::<Vec<_>>()
        };
        let inert = |name, why| (name, Child(Self::Inert(why)));
        let realm = || {
            let caching = [
                "cachingEnabled",
                "authenticationCache",
                "authorizationCache",
                "authenticationCachingEnabled",
                "authenticationCacheName",
                "authorizationCacheName",
                "authorizationCachingEnabled",
            ];
            let mut all = noted(&caching, "grants are cached as `Builder::grants_cache` says");
            all.extend([
                ("name", Read),
                ("credentialsMatcher", Child(Self::PlainMatcher)),
                inert("cacheManager", CACHES),
                inert("permissionResolver", RESOLVER),
                (
                    "rolePermissionResolver",
                    Property::Warning("give roles their permissions with `Builder::role`"),
                ),
                (
                    "authenticationTokenClass",
                    Property::Warning("this realm takes names and passwords"),
                ),
            ]);
            all
        };
        let groups = match self {
            Self::SecurityManager => vec![
                read(&["realm", "realms", "callTimeout"]),
                noted(&["sessionMode"], STORE),
                vec![
                    ("sessionManager", Child(Self::SessionManager)),
                    ("rememberMeManager", Child(Self::RememberMe)),
                    ("authenticator", Child(Self::Authenticator)),
                    ("subjectDAO", Child(Self::SubjectDao)),
                    inert("cacheManager", CACHES),
                    ("authorizer", Child(Self::Authorizer)),
                    inert("subjectFactory", SUBJECTS),
                    inert("eventBus", EVENTS),
                ],
            ],
            Self::SessionManager => vec![
                read(&[
                    "globalSessionTimeout",
                    "sessionValidationInterval",
                    "sessionIdCookieEnabled",
                    "sessionIdUrlRewritingEnabled",
                ]),
                // Shiro has none of these.
                read(&["absoluteTimeout", "sessionLimit", "whenFull", "maxDevices"]),
                noted(&["sessionValidationSchedulerEnabled", "deleteInvalidSessions"], SWEEP),
                vec![
                    ("sessionIdCookie", Child(Self::Cookie)),
                    ("sessionListeners", LISTENERS),
                    inert("sessionDAO", STORE),
                    inert("sessionFactory", STORE),
                    inert("cacheManager", CACHES),
                    inert("sessionValidationScheduler", SWEEP),
                    inert("eventBus", EVENTS),
                ],
            ],
            Self::Cookie => vec![
                read(&["name", "domain", "path", "maxAge", "httpOnly", "secure", "sameSite"]),
                noted(&["comment", "version"], "browsers ignore it"),
                noted(&["value"], "the layer sets it"),
            ],
            Self::RememberMe => vec![
                vec![
                    ("cookie", Child(Self::Cookie)),
                    inert("cipherService", NO_KEY),
                    inert("serializer", NO_KEY),
                ],
                noted(&["cipherKey", "encryptionCipherKey", "decryptionCipherKey"], NO_KEY),
            ],
            Self::Authenticator => vec![
                read(&["failuresPerAccount", "failuresPerAddress", "failureWindow"]),
                vec![
                    ("authenticationStrategy", Child(Self::Strategy(Strategy::default()))),
                    ("authenticationListeners", LISTENERS),
                    ("realms", Read),
                    inert("eventBus", EVENTS),
                ],
            ],
            Self::Authorizer => vec![read(&["realms"])],
            Self::Strategy(_) => vec![
                noted(&["eventBus", "warnIfAuthenticatorFailed"], EVENTS),
                noted(
                    &["stopAfterFirstSuccess"],
                    "later realms are only asked whether they lock the account",
                ),
            ],
            Self::SubjectDao => {
                vec![vec![("sessionStorageEvaluator", Child(Self::StorageEvaluator))]]
            }
            Self::StorageEvaluator => vec![read(&["sessionStorageEnabled"])],
            Self::ChainResolver => {
                vec![
                    read(&["caseInsensitive", "allowAccessByDefault", "globalFilters"]),
                    vec![
                        inert("pathMatcher", PATTERNS),
                        ("filterChainManager", Property::Warning("write the rules under `[urls]`")),
                    ],
                ]
            }
            Self::HashMatcher(_) => vec![read(&[
                "hashAlgorithmName",
                "hashIterations",
                "storedCredentialsHexEncoded",
                "hashSalted",
            ])],
            Self::PasswordMatcher => vec![vec![("passwordService", Child(Self::PasswordService))]],
            Self::PasswordService => vec![vec![
                ("hashService", Child(Self::HashService)),
                inert("hashFormat", NEW_HASHES),
                inert("hashFormatFactory", NEW_HASHES),
            ]],
            Self::HashService => vec![
                read(&["privateSalt"]),
                noted(
                    &[
                        "hashAlgorithmName",
                        "defaultAlgorithmName",
                        "hashIterations",
                        "generatePublicSalt",
                        "parameters",
                        "randomNumberGenerator",
                    ],
                    NEW_HASHES,
                ),
            ],
            Self::IniRealm => {
                let own_accounts = |name| {
                    (
                        name,
                        Property::Warning(
                            "`iniRealm` reads this file's `[users]`; declare a realm of another name",
                        ),
                    )
                };
                vec![
                    realm(),
                    ["resourcePath", "ini", "userDefinitions", "roleDefinitions"]
                        .map(own_accounts)
                        .into(),
                ]
            }
            Self::TextRealm(source) => vec![
                realm(),
                read(&["userDefinitions", "roleDefinitions"]),
                match source {
                    TextSource::Ini => vec![
                        ("resourcePath", Read),
                        ("ini", Property::Warning("set `resourcePath`")),
                    ],
                    TextSource::Properties => vec![
                        ("resourcePath", Read),
                        ("useXmlFormat", Read),
                        (
                            "reloadIntervalSeconds",
                            Property::Warning(
                                "call `SecurityManager::reload` when the file has changed",
                            ),
                        ),
                    ],
                    TextSource::Inline => Vec::new(),
                },
            ],
            Self::JdbcRealm => vec![
                realm(),
                read(&[
                    "authenticationQuery",
                    "userRolesQuery",
                    "permissionsQuery",
                    "permissionsLookupEnabled",
                    "saltStyle",
                    "saltIsBase64Encoded",
                ]),
                vec![("dataSource", Child(Self::DataSource))],
            ],
            Self::TokenRealm(class) => class.properties().map(read).into(),
            Self::Directory(class) => class.properties().into_iter().chain([realm()]).collect(),
            Self::SecondFactor => vec![read(second_factor::PROPERTIES)],
            Self::LdapFactory => directories::factory_properties(),
            Self::PartOfFilter(names) => vec![read(names)],
            Self::BoundFilter | Self::StandIn => {
                vec![read(&["enabled", "loginUrl", "unauthorizedUrl"])]
            }
            Self::Defaults => {
                let classes =
                    [&authc::AUTHC, &authc_header::BASIC, &logout::LOGOUT, &roles::ROLES, &ip::IP];
                classes.into_iter().map(|class| Self::Filter(class).properties()).collect()
            }
            Self::Filter(class) => vec![
                read(&["enabled", "loginUrl"]),
                noted(&["name"], "a filter has the name of its object"),
                vec![(
                    "caseInsensitive",
                    Property::Warning("set `filterChainResolver.caseInsensitive`"),
                )],
                noted(
                    &["filterConfig", "servletContext", "filterOncePerRequest"],
                    "there is no servlet container, and each request is checked once",
                ),
                class
                    .properties
                    .iter()
                    .map(|(name, property)| (*name, (*property).into()))
                    .collect(),
            ],
            _ => Vec::new(),
        };
        groups.into_iter().flatten().collect()
    }
}

impl From<FilterProperty> for Property {
    fn from(property: FilterProperty) -> Self {
        match property {
            FilterProperty::Read => Self::Read,
            FilterProperty::Object(names) => Self::Child(Class::PartOfFilter(names)),
            FilterProperty::Note(why) => Self::Note(why),
            FilterProperty::Warning(why) => Self::Warning(why),
        }
    }
}
