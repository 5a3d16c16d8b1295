//! Reads the properties of a configured object as typed values.

use super::diagnostic::{Origin, Report};
use std::{ops::RangeInclusive, time::Duration};

/// Named values from a configuration. A value of the wrong type is reported, and counts as unset.
pub(crate) trait Properties {
    /// Where the property was set, and its text unless it was set to something other than text.
    fn raw(&self, property: &str) -> Option<(Option<&str>, &Origin)>;

    /// A property's value, if it is set and `parse` takes it. `expected` says what would do.
    fn parse<T>(
        &self,
        property: &str,
        expected: &str,
        report: &mut Report,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Option<(T, &Origin)> {
        let (value, origin) = self.raw(property)?;
        if value.is_some_and(|text| text.starts_with('"') && text.ends_with('"')) {
            report.error(origin, "the quotes would be part of the value").with_help("remove them");
            return None;
        }
        let parsed = value.and_then(parse);
        if parsed.is_none() {
            let property =
                property.rsplit('.').next().filter(|last| !last.ends_with(']')).unwrap_or(property);
            report
                .error(origin, format!("`{property}` cannot take this value"))
                .with_help(format!("give it {expected}"));
        }
        Some((parsed?, origin))
    }

    fn text(&self, property: &str, report: &mut Report) -> Option<(String, &Origin)> {
        self.parse(property, "text", report, |text| Some(text.to_owned()))
    }

    fn flag(&self, property: &str, report: &mut Report) -> Option<(bool, &Origin)> {
        self.parse(property, "`true` or `false`", report, |text| {
            match text.to_ascii_lowercase().as_str() {
                "true" | "yes" | "y" | "on" | "1" => Some(true),
                "false" | "no" | "n" | "off" | "0" => Some(false),
                _ => None,
            }
        })
    }

    fn number<T: std::str::FromStr>(
        &self,
        property: &str,
        report: &mut Report,
    ) -> Option<(T, &Origin)> {
        self.parse(property, "a whole number within its range", report, |text| text.parse().ok())
    }

    /// A number of `unit`. One that is positive and outside `likely` gets a warning.
    fn span(
        &self,
        property: &str,
        (unit, one): (&str, Duration),
        likely: RangeInclusive<Duration>,
        report: &mut Report,
    ) -> Option<(i64, &Origin)> {
        let (count, origin) =
            self.parse(property, &format!("a whole number of {unit}"), report, |text| {
                text.parse::<i64>().ok()
            })?;
        let span = u32::try_from(count).ok().filter(|count| *count > 0).map(|count| one * count);
        if let Some(span) = span.filter(|span| !likely.contains(span)) {
            report
                .warn(
                    origin,
                    format!(
                        "`{property}` is in {unit}, so this is {}",
                        humantime::format_duration(span)
                    ),
                )
                .with_help(format!("an hour is {}", 3_600_000 / one.as_millis()));
        }
        Some((count, origin))
    }
}

pub(crate) const MILLISECONDS: (&str, Duration) = ("milliseconds", Duration::from_millis(1));
pub(crate) const SECONDS: (&str, Duration) = ("seconds", Duration::from_secs(1));

/// Sets `slot` if the property was given.
pub(crate) fn set<T>(slot: &mut T, given: Option<(T, &Origin)>) {
    if let Some((value, _)) = given {
        *slot = value;
    }
}
