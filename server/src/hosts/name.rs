//! Host names, in one spelling: lower case, without a port or a final dot.

use std::net::IpAddr;
use std::str::FromStr;

use http::uri::Authority;

pub const LOCALHOST: &str = "localhost";

/// A name under which each bucket is a host: `photos.s3.example.com` under `s3.example.com`.
#[derive(Debug, Clone)]
pub struct Domain(String);

/// The text is not a bare host name.
#[derive(Debug, thiserror::Error)]
#[error("expected a host name such as s3.example.com, without a scheme or a port")]
#[non_exhaustive]
pub struct InvalidDomain;

impl FromStr for Domain {
    type Err = InvalidDomain;

    fn from_str(text: &str) -> Result<Self, InvalidDomain> {
        let name = normalised(text.trim());
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        let is_label = |label: &str| !label.is_empty() && label.bytes().all(is_allowed);
        let is_name = name.split('.').all(is_label) && name.parse::<IpAddr>().is_err();
        is_name.then_some(Self(name)).ok_or(InvalidDomain)
    }
}

impl AsRef<str> for Domain {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

/// The name or the address in a `Host` header.
pub struct Host(String);

impl Host {
    pub fn parse(header: &[u8]) -> Option<Self> {
        let authority = Authority::try_from(header).ok()?;
        Some(Self(normalised(authority.host())))
    }

    pub fn name(&self) -> &str {
        &self.0
    }

    pub fn address(&self) -> Option<IpAddr> {
        self.0.trim_matches(['[', ']']).parse().ok()
    }

    /// What precedes `domain` in this name. That is empty for the domain itself.
    pub fn under(&self, domain: impl AsRef<str>) -> Option<&str> {
        match self.0.strip_suffix(domain.as_ref())? {
            "" => Some(""),
            start => start.strip_suffix('.'),
        }
    }
}

fn normalised(name: &str) -> String {
    name.strip_suffix('.').unwrap_or(name).to_ascii_lowercase()
}
