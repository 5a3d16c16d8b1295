//! One entry of a directory, and what its attributes say of the account.

use super::dn::same_text;
use crate::realm::AccountStatus;
use ldap3::asn1::StructureTag;
use std::{collections::HashMap, time::SystemTime};

/// Those that say whether an account may be used, and what has become of it.
pub(super) const STATE_ATTRIBUTES: [&str; 10] = [
    "entryUUID",
    "objectGUID",
    "entryCSN",
    "modifyTimestamp",
    "userAccountControl",
    "accountExpires",
    "pwdLastSet",
    "pwdAccountLockedTime",
    "pwdChangedTime",
    "nsAccountLock",
];

#[derive(Clone, Debug, Default)]
pub(super) struct Entry {
    pub(super) dn: String,
    /// By their names in lower case, without options such as `;range=0-1499`.
    attributes: HashMap<String, Vec<Vec<u8>>>,
}

impl Entry {
    /// For an entry of which only the name is known.
    pub(super) fn unread(dn: String) -> Self {
        Self { dn, ..Self::default() }
    }

    /// ldap3's own reader panics on a malformed entry.
    pub(super) fn read(message: StructureTag) -> Option<Self> {
        let text = |tag: StructureTag| String::from_utf8(tag.expect_primitive()?).ok();
        let [dn, list] = message.expect_constructed()?.try_into().ok()?;
        let mut entry = Self::unread(text(dn)?);
        for attribute in list.expect_constructed()? {
            let [name, values] = attribute.expect_constructed()?.try_into().ok()?;
            let name = text(name)?.split(';').next()?.to_ascii_lowercase();
            let values =
                values.expect_constructed()?.into_iter().filter_map(StructureTag::expect_primitive);
            entry.attributes.entry(name).or_default().extend(values);
        }
        Some(entry)
    }

    pub(super) fn bytes(&self, attribute: &str) -> &[Vec<u8>] {
        self.attributes.get(&attribute.to_ascii_lowercase()).map_or(&[], Vec::as_slice)
    }

    pub(super) fn texts(&self, attribute: &str) -> impl Iterator<Item = &str> + use<'_> {
        self.bytes(attribute).iter().filter_map(|value| std::str::from_utf8(value).ok())
    }

    /// Servers list several values in any order, so the choice must not go by that.
    pub(super) fn text(&self, attribute: &str) -> Option<&str> {
        self.texts(attribute).min()
    }

    /// `value`, as the entry spells it.
    pub(super) fn spelling(&self, attribute: &str, value: &str) -> Option<&str> {
        self.texts(attribute).find(|own| same_text(own, value))
    }

    /// A lockout after wrong guesses is left out, or a stranger could log anyone out.
    pub(super) fn status(&self) -> AccountStatus {
        const DISABLED: u64 = 2;
        /// What OpenLDAP's password policy has for a lock that only an administrator lifts.
        const FOR_EVER: &str = "000001010000Z";
        /// Windows counts in tenths of a microsecond, from this many seconds before 1970.
        const WINDOWS_EPOCH: u64 = 11_644_473_600;
        let number = |attribute| self.text(attribute).and_then(|text| text.parse::<u64>().ok());
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() + WINDOWS_EPOCH;
        if number("userAccountControl").is_some_and(|flags| flags & DISABLED != 0)
            || self.spelling("nsAccountLock", "true").is_some()
        {
            AccountStatus::Disabled
        } else if self.text("pwdAccountLockedTime") == Some(FOR_EVER) {
            AccountStatus::Locked
        } else if number("accountExpires").is_some_and(|end| end != 0 && end / 10_000_000 <= now) {
            AccountStatus::Expired
        } else {
            AccountStatus::Active
        }
    }

    /// It is another after the entry has been deleted and made anew, or a change of its password has been noted.
    pub(super) fn stamp(&self) -> Vec<u8> {
        let id = self.bytes("objectGUID").iter().chain(self.bytes("entryUUID")).next();
        [id.map_or(&[][..], Vec::as_slice), self.password_changed().unwrap_or_default().as_bytes()]
            .concat()
    }

    /// What every change of the entry changes, if the server has noted no change of the password.
    pub(super) fn revision(&self) -> Option<&str> {
        self.text("entryCSN")
            .or(self.text("modifyTimestamp"))
            .filter(|_| self.password_changed().is_none())
    }

    fn password_changed(&self) -> Option<&str> {
        self.text("pwdLastSet").or(self.text("pwdChangedTime"))
    }
}
