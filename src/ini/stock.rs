//! The classes that Shiro ships, by name. Any other in its package is unsupported.

use super::classes::{
    CACHES, Class, EVENTS, NEW_HASHES, NO_KEY, PATTERNS, RESOLVER, STORE, SUBJECTS, SWEEP,
    TextSource,
};
use super::directories::DirectoryClass;
use crate::{credentials::Algorithm, realm::Strategy, web::filters::CLASSES};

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
    ("realm.ldap.DefaultLdapRealm", Class::Directory(DirectoryClass::Default)),
    ("realm.ldap.JndiLdapRealm", Class::Directory(DirectoryClass::Default)),
    (
        "realm.activedirectory.ActiveDirectoryRealm",
        Class::Directory(DirectoryClass::ActiveDirectory),
    ),
    ("realm.ldap.JndiLdapContextFactory", Class::LdapFactory),
    ("realm.ldap.DefaultLdapContextFactory", Class::LdapFactory),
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
    ("authz.ModularRealmAuthorizer", Class::Authorizer),
    ("realm.text.IniRealm", Class::TextRealm(TextSource::Ini)),
    ("realm.text.PropertiesRealm", Class::TextRealm(TextSource::Properties)),
    ("realm.text.TextConfigurationRealm", Class::TextRealm(TextSource::Inline)),
    ("realm.SimpleAccountRealm", Class::TextRealm(TextSource::Inline)),
    ("mgt.DefaultSubjectFactory", Class::Inert(SUBJECTS)),
    ("web.mgt.DefaultWebSubjectFactory", Class::Inert(SUBJECTS)),
    ("crypto.AesCipherService", Class::Inert(NO_KEY)),
    ("crypto.BlowfishCipherService", Class::Inert(NO_KEY)),
    ("crypto.cipher.AesCipherService", Class::Inert(NO_KEY)),
    ("crypto.cipher.BlowfishCipherService", Class::Inert(NO_KEY)),
    ("io.DefaultSerializer", Class::Inert(NO_KEY)),
    ("io.XmlSerializer", Class::Inert(NO_KEY)),
    ("lang.io.DefaultSerializer", Class::Inert(NO_KEY)),
    ("lang.io.XmlSerializer", Class::Inert(NO_KEY)),
    ("event.support.DefaultEventBus", Class::Inert(EVENTS)),
    ("event.support.AnnotationEventListenerResolver", Class::Inert(EVENTS)),
    ("session.SessionListenerAdapter", Class::Inert(EVENTS)),
    ("crypto.hash.format.HexFormat", Class::Inert(NEW_HASHES)),
    ("crypto.hash.format.Base64Format", Class::Inert(NEW_HASHES)),
    ("crypto.SecureRandomNumberGenerator", Class::Inert(NEW_HASHES)),
    ("util.AntPathMatcher", Class::Inert(PATTERNS)),
    ("web.config.ShiroFilterConfiguration", Class::Inert("the layer is the only filter")),
    ("jndi.JndiTemplate", Class::DataSource),
    ("jndi.JndiLocator", Class::DataSource),
    ("authz.permission.WildcardPermissionResolver", Class::Inert(RESOLVER)),
];

pub(super) const PACKAGE: &str = "org.apache.shiro.";

/// Every class that is known, by its name under [`PACKAGE`].
pub(super) fn stock_classes() -> impl Iterator<Item = (&'static str, Class)> {
    let filters =
        CLASSES.iter().filter_map(|class| Some((class.shiro_class?, Class::Filter(class))));
    STOCK.iter().copied().chain(filters)
}
