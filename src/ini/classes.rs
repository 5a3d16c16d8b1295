//! Shiro's stock classes, and what becomes of each of their properties.

use crate::{
    credentials::Algorithm,
    realm::Strategy,
    web::filters::{CLASSES, FilterClass, FilterProperty, authc, authc_header, ip, logout, roles},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    SecurityManager,
    SessionManager,
    Cookie,
    RememberMe,
    Authenticator,
    Strategy(Strategy),
    SubjectDao,
    StorageEvaluator,
    ChainResolver,
    PlainMatcher,
    HashMatcher(Option<Algorithm>),
    PasswordMatcher,
    PasswordService,
    HashService,
    IniRealm,
    JdbcRealm,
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
    Unbound,
}

pub(super) enum Property {
    Read,
    /// An object, which is of this class unless another is assigned.
    Child(Class),
    Note(&'static str),
    Warning(&'static str),
}

const CACHES: &str = "caches are built in";
const STORE: &str = "sessions go to the store that the builder names, by default to memory";
const SWEEP: &str = "expired sessions are always refused, and swept in the background";
const EVENTS: &str = "events go to `tracing`, and to `Builder::on_event`";
const NEW_HASHES: &str = "new hashes are always argon2id, and stored ones describe themselves";
const RESOLVER: &str = "permissions are wildcard permissions, unless the builder has a resolver";
const LISTENERS: Property = Property::Warning("listeners are not called; use `Builder::on_event`");

/// Those that are not filters.
const STOCK: &[(&str, Class)] = &[
    ("mgt.DefaultSecurityManager", Class::SecurityManager),
    ("web.mgt.DefaultWebSecurityManager", Class::SecurityManager),
    ("session.mgt.DefaultSessionManager", Class::SessionManager),
    ("web.session.mgt.DefaultWebSessionManager", Class::SessionManager),
    ("web.session.mgt.ServletContainerSessionManager", Class::SessionManager),
    ("web.servlet.SimpleCookie", Class::Cookie),
    ("web.mgt.CookieRememberMeManager", Class::RememberMe),
    ("authc.pam.ModularRealmAuthenticator", Class::Authenticator),
    ("authc.pam.AtLeastOneSuccessfulStrategy", Class::Strategy(Strategy::AtLeastOneSuccessful)),
    ("authc.pam.FirstSuccessfulStrategy", Class::Strategy(Strategy::FirstSuccessful)),
    ("authc.pam.AllSuccessfulStrategy", Class::Strategy(Strategy::AllSuccessful)),
    ("mgt.DefaultSubjectDAO", Class::SubjectDao),
    ("mgt.DefaultSessionStorageEvaluator", Class::StorageEvaluator),
    ("web.mgt.DefaultWebSessionStorageEvaluator", Class::StorageEvaluator),
    ("web.filter.mgt.PathMatchingFilterChainResolver", Class::ChainResolver),
    ("authc.credential.SimpleCredentialsMatcher", Class::PlainMatcher),
    ("authc.credential.HashedCredentialsMatcher", Class::HashMatcher(None)),
    ("authc.credential.Md5CredentialsMatcher", Class::HashMatcher(Some(Algorithm::Md5))),
    ("authc.credential.Sha1CredentialsMatcher", Class::HashMatcher(Some(Algorithm::Sha1))),
    ("authc.credential.Sha256CredentialsMatcher", Class::HashMatcher(Some(Algorithm::Sha256))),
    ("authc.credential.Sha384CredentialsMatcher", Class::HashMatcher(Some(Algorithm::Sha384))),
    ("authc.credential.Sha512CredentialsMatcher", Class::HashMatcher(Some(Algorithm::Sha512))),
    ("authc.credential.PasswordMatcher", Class::PasswordMatcher),
    ("authc.credential.DefaultPasswordService", Class::PasswordService),
    ("crypto.hash.DefaultHashService", Class::HashService),
    ("crypto.hash.format.Shiro1CryptFormat", Class::Inert(NEW_HASHES)),
    ("crypto.hash.format.Shiro2CryptFormat", Class::Inert(NEW_HASHES)),
    ("crypto.hash.format.DefaultHashFormatFactory", Class::Inert(NEW_HASHES)),
    ("realm.jdbc.JdbcRealm", Class::JdbcRealm),
    ("jndi.JndiObjectFactory", Class::DataSource),
    ("cache.MemoryConstrainedCacheManager", Class::Inert(CACHES)),
    ("cache.ehcache.EhCacheManager", Class::Inert(CACHES)),
    ("cache.jcache.JCacheManager", Class::Inert(CACHES)),
    ("hazelcast.cache.HazelcastCacheManager", Class::Inert(CACHES)),
    ("session.mgt.eis.MemorySessionDAO", Class::Inert(STORE)),
    ("session.mgt.eis.EnterpriseCacheSessionDAO", Class::Inert(STORE)),
    ("session.mgt.eis.JavaUuidSessionIdGenerator", Class::Inert("ids are 192 random bits")),
    ("session.mgt.eis.RandomSessionIdGenerator", Class::Inert("ids are 192 random bits")),
    ("session.mgt.SimpleSessionFactory", Class::Inert(STORE)),
    ("session.mgt.ExecutorServiceSessionValidationScheduler", Class::Inert(SWEEP)),
    ("session.mgt.quartz.QuartzSessionValidationScheduler", Class::Inert(SWEEP)),
    ("config.event.LoggingBeanEventListener", Class::Inert(EVENTS)),
    ("config.ogdl.event.LoggingBeanEventListener", Class::Inert(EVENTS)),
    ("authz.ModularRealmAuthorizer", Class::Inert("every realm is asked for grants")),
    ("authz.permission.WildcardPermissionResolver", Class::Inert(RESOLVER)),
];

pub(super) const PACKAGE: &str = "org.apache.shiro.";

impl Class {
    pub(super) fn stock(name: &str) -> Option<Self> {
        let own = name
            .strip_prefix(PACKAGE)
            .and_then(|name| stock_classes().find(|(own, _)| *own == name));
        // Every driver and pool has one of its own, and the app's database stands for them all.
        own.map(|(_, class)| class)
            .or_else(|| name.ends_with("DataSource").then_some(Self::DataSource))
    }

    /// Whether an object of this class is in use as a realm, even if no line lists it as one.
    pub(super) fn is_realm(self) -> bool {
        matches!(self, Self::IniRealm | Self::JdbcRealm | Self::BoundRealm)
    }

    /// Whether an object of this class may stand where one of `wanted` is by default.
    pub(super) fn fits(self, wanted: Self) -> bool {
        let is_matcher = |class| {
            matches!(class, Self::PlainMatcher | Self::HashMatcher(_) | Self::PasswordMatcher)
        };
        match (self, wanted) {
            (Self::Unbound, _)
            | (Self::Inert(_) | Self::Ignored, Self::Inert(_))
            | (Self::Strategy(_), Self::Strategy(_)) => true,
            (Self::Ignored, Self::SessionManager | Self::RememberMe | Self::DataSource) => true,
            _ => self == wanted || (is_matcher(self) && is_matcher(wanted)),
        }
    }

    /// What becomes of a property that is not among [`Self::properties`].
    pub(super) fn other_property(self) -> Option<Property> {
        match self {
            Self::Inert(why) => Some(Property::Note(why)),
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
            ]);
            all
        };
        let groups = match self {
            Self::SecurityManager => vec![
                read(&["realm", "realms"]),
                noted(&["sessionMode"], STORE),
                vec![
                    ("sessionManager", Child(Self::SessionManager)),
                    ("rememberMeManager", Child(Self::RememberMe)),
                    ("authenticator", Child(Self::Authenticator)),
                    ("subjectDAO", Child(Self::SubjectDao)),
                    inert("cacheManager", CACHES),
                    inert("authorizer", "every realm is asked for grants"),
                    inert("subjectFactory", "the layer makes subjects"),
                ],
            ],
            Self::SessionManager => vec![
                read(&[
                    "globalSessionTimeout",
                    "sessionValidationInterval",
                    "sessionIdCookieEnabled",
                    "sessionIdUrlRewritingEnabled",
                ]),
                noted(&["sessionValidationSchedulerEnabled", "deleteInvalidSessions"], SWEEP),
                vec![
                    ("sessionIdCookie", Child(Self::Cookie)),
                    ("sessionListeners", LISTENERS),
                    inert("sessionDAO", STORE),
                    inert("sessionFactory", STORE),
                    inert("cacheManager", CACHES),
                    inert("sessionValidationScheduler", SWEEP),
                ],
            ],
            Self::Cookie => vec![
                read(&["name", "domain", "path", "maxAge", "httpOnly", "secure", "sameSite"]),
                noted(&["comment", "version"], "browsers ignore it"),
            ],
            Self::RememberMe => vec![
                vec![("cookie", Child(Self::Cookie))],
                noted(
                    &["cipherKey", "encryptionCipherKey", "decryptionCipherKey"],
                    "remember-me is a stored random token, and needs no key",
                ),
            ],
            Self::Authenticator => vec![vec![
                ("authenticationStrategy", Child(Self::Strategy(Strategy::default()))),
                ("authenticationListeners", LISTENERS),
            ]],
            Self::Strategy(_) => vec![noted(
                &["stopAfterFirstSuccess"],
                "later realms are only asked whether they lock the account",
            )],
            Self::SubjectDao => {
                vec![vec![("sessionStorageEvaluator", Child(Self::StorageEvaluator))]]
            }
            Self::StorageEvaluator => vec![read(&["sessionStorageEnabled"])],
            Self::ChainResolver => {
                vec![read(&["caseInsensitive", "allowAccessByDefault", "globalFilters"])]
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
                    ],
                    NEW_HASHES,
                ),
            ],
            Self::IniRealm => vec![realm()],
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
            Self::PartOfFilter(names) => vec![read(names)],
            Self::BoundFilter => vec![read(&["enabled", "loginUrl", "unauthorizedUrl"])],
            Self::Defaults => {
                let classes =
                    [&authc::AUTHC, &authc_header::BASIC, &logout::LOGOUT, &roles::ROLES, &ip::IP];
                classes.into_iter().map(|class| Self::Filter(class).properties()).collect()
            }
            Self::Filter(class) => vec![
                read(&["enabled", "loginUrl"]),
                noted(&["name"], "a filter has the name of its object"),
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

/// Every class that is known, by its name under [`PACKAGE`].
pub(super) fn stock_classes() -> impl Iterator<Item = (&'static str, Class)> {
    let filters =
        CLASSES.iter().filter_map(|class| Some((class.shiro_class?, Class::Filter(class))));
    STOCK.iter().copied().chain(filters)
}
