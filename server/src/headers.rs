//! Reading and writing headers as text.

use http::header::AsHeaderName;
use http::{HeaderMap, HeaderName, HeaderValue};
use s3s::{S3Result, s3_error};

/// The node that an object or a bucket lives on.
pub const HOME: HeaderName = HeaderName::from_static("x-hiercode-home");
/// The highest level that a read needs.
pub const LEVEL: HeaderName = HeaderName::from_static("x-hiercode-level");

pub trait Headers {
    /// The header's value, unless it is absent, empty or not UTF-8.
    fn text(&self, name: impl AsHeaderName) -> Option<&str>;

    /// The header's value as a number.
    fn number(&self, name: HeaderName) -> S3Result<Option<u64>>;

    /// Sets a header. Text that cannot stand in one is left out.
    fn set(&mut self, name: HeaderName, value: &str);
}

impl Headers for HeaderMap {
    fn text(&self, name: impl AsHeaderName) -> Option<&str> {
        let text = str::from_utf8(self.get(name)?.as_bytes()).ok()?;
        (!text.is_empty()).then_some(text)
    }

    fn number(&self, name: HeaderName) -> S3Result<Option<u64>> {
        let parsed = self.text(&name).map(str::parse).transpose();
        parsed.map_err(|_| s3_error!(InvalidArgument, "The header {name} must be a number."))
    }

    fn set(&mut self, name: HeaderName, value: &str) {
        if let Ok(value) = HeaderValue::from_bytes(value.as_bytes()) {
            self.insert(name, value);
        }
    }
}

/// Whether a header changes what a request does, and so must be signed.
pub fn is_instruction(name: &str) -> bool {
    name.starts_with("x-amz-") || name.starts_with("x-hiercode-")
}

/// A request's query, decoded.
#[derive(Clone)]
pub struct Query(Vec<(String, String)>);

impl Query {
    pub fn of(uri: &http::Uri) -> Self {
        let raw = uri.query().unwrap_or_default();
        Self(
            form_urlencoded::parse(raw.as_bytes())
                .into_owned()
                .collect(),
        )
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.iter()
            .find_map(|(key, value)| (key == name).then_some(value))
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (&**name, &**value))
    }

    pub fn retain(&mut self, keep: impl Fn(&str) -> bool) {
        self.0.retain(|(name, _)| keep(name));
    }

    pub fn encode(&self) -> String {
        let mut encoder = form_urlencoded::Serializer::new(String::new());
        encoder.extend_pairs(self.iter()).finish()
    }
}
