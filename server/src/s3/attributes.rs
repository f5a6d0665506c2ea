//! What S3 keeps beside an object's bytes. **These names and values are a stored format:**
//! add new ones, and never change the meaning of an old one.
//!
//! | name | value |
//! |---|---|
//! | a header's name in lower case | that header, for content headers and `x-amz-meta-*` |
//! | `tag:KEY` | the tag's value |
//! | `checksum` | `ALGORITHM:BASE64`, followed by `-N` for a composite one |
//! | `checksum-plan` | on an upload: `ALGORITHM:COMPOSITE` or `ALGORITHM:FULL_OBJECT` |
//! | `upload` | on an object: the id of the upload that made it |

use std::collections::BTreeMap;

use http::{HeaderMap, HeaderName};
use s3s::header::X_AMZ_WEBSITE_REDIRECT_LOCATION;
use s3s::{S3Result, s3_error};

use crate::checksum::{self, Algorithm, Checksum};
use crate::headers::Headers;

const CONTENT_HEADERS: [&str; 7] = [
    "cache-control",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-type",
    "expires",
    "x-amz-website-redirect-location",
];
const USER_PREFIX: &str = "x-amz-meta-";
const TAG_PREFIX: &str = "tag:";
const CHECKSUM: &str = "checksum";
const CHECKSUM_PLAN: &str = "checksum-plan";
const UPLOAD: &str = "upload";

const MAX_USER_BYTES: usize = 2 << 10;
const MAX_HEADER_BYTES: usize = 8 << 10;

pub type Attributes = BTreeMap<String, String>;
pub type Tags = BTreeMap<String, String>;

/// How the checksum of a multipart object is to be made from those of its parts.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ChecksumPlan {
    pub algorithm: Algorithm,
    pub composite: bool,
}

impl ChecksumPlan {
    pub fn kind(self) -> &'static str {
        checksum::kind_name(self.composite)
    }
}

pub trait S3Attributes {
    /// Replaces the content headers and user metadata with those of a request.
    fn set_headers(&mut self, headers: &HeaderMap) -> S3Result<()>;
    fn add_headers_to(&self, headers: &mut HeaderMap);
    fn set_redirect(&mut self, location: &str) -> S3Result<()>;
    fn tags(&self) -> Tags;
    fn set_tags(&mut self, tags: Tags);
    fn checksum(&self) -> Option<Checksum>;
    fn set_checksum(&mut self, checksum: &Checksum);
    fn checksum_plan(&self) -> Option<ChecksumPlan>;
    fn set_checksum_plan(&mut self, plan: ChecksumPlan);
    fn upload_id(&self) -> Option<&str>;
    /// Turns an upload's attributes into those of its object.
    fn complete_upload(&mut self, id: &str);
    fn forget_upload(&mut self);
}

impl S3Attributes for Attributes {
    fn set_headers(&mut self, headers: &HeaderMap) -> S3Result<()> {
        self.retain(|name, _| !is_header(name));
        let (mut user_bytes, mut all_bytes) = (0, 0);
        for name in headers.keys().filter(|name| is_header(name.as_str())) {
            let value = stored_value(headers, name)?;
            let user_name = name.as_str().strip_prefix(USER_PREFIX);
            user_bytes += user_name.map_or(0, |name| name.len() + value.len());
            all_bytes += user_name.unwrap_or(name.as_str()).len() + value.len();
            if user_name.is_some() || !value.is_empty() {
                self.insert(name.to_string(), value);
            }
        }
        if user_bytes > MAX_USER_BYTES || all_bytes > MAX_HEADER_BYTES {
            return Err(s3_error!(
                MetadataTooLarge,
                "User metadata may take {MAX_USER_BYTES} bytes, \
                 and {MAX_HEADER_BYTES} with the content headers."
            ));
        }
        Ok(())
    }

    fn add_headers_to(&self, headers: &mut HeaderMap) {
        for (name, value) in self.iter().filter(|(name, _)| is_header(name)) {
            if let Ok(name) = HeaderName::try_from(name) {
                headers.set(name, value);
            }
        }
    }

    fn set_redirect(&mut self, location: &str) -> S3Result<()> {
        let mut headers = HeaderMap::new();
        self.add_headers_to(&mut headers);
        headers.set(X_AMZ_WEBSITE_REDIRECT_LOCATION, location);
        self.set_headers(&headers)
    }

    fn tags(&self) -> Tags {
        let tag = |(name, value): (&String, &String)| {
            Some((name.strip_prefix(TAG_PREFIX)?.to_owned(), value.clone()))
        };
        self.iter().filter_map(tag).collect()
    }

    fn set_tags(&mut self, tags: Tags) {
        self.retain(|name, _| !name.starts_with(TAG_PREFIX));
        self.extend(
            tags.into_iter()
                .map(|(key, value)| (format!("{TAG_PREFIX}{key}"), value)),
        );
    }

    fn checksum(&self) -> Option<Checksum> {
        let (algorithm, value) = self.get(CHECKSUM)?.split_once(':')?;
        Some(Checksum {
            algorithm: algorithm.parse().ok()?,
            value: value.to_owned(),
        })
    }

    fn set_checksum(&mut self, checksum: &Checksum) {
        let value = format!("{}:{}", checksum.algorithm.name(), checksum.value);
        self.insert(CHECKSUM.into(), value);
    }

    fn checksum_plan(&self) -> Option<ChecksumPlan> {
        let (algorithm, kind) = self.get(CHECKSUM_PLAN)?.split_once(':')?;
        Some(ChecksumPlan {
            algorithm: algorithm.parse().ok()?,
            composite: kind == checksum::kind_name(true),
        })
    }

    fn set_checksum_plan(&mut self, plan: ChecksumPlan) {
        let value = format!("{}:{}", plan.algorithm.name(), plan.kind());
        self.insert(CHECKSUM_PLAN.into(), value);
    }

    fn upload_id(&self) -> Option<&str> {
        self.get(UPLOAD).map(String::as_str)
    }

    fn complete_upload(&mut self, id: &str) {
        self.remove(CHECKSUM_PLAN);
        self.insert(UPLOAD.into(), id.into());
    }

    fn forget_upload(&mut self) {
        self.remove(UPLOAD);
    }
}

fn is_header(name: &str) -> bool {
    CONTENT_HEADERS.contains(&name) || name.starts_with(USER_PREFIX)
}

fn stored_value(headers: &HeaderMap, name: &HeaderName) -> S3Result<String> {
    let values = headers
        .get_all(name)
        .iter()
        .map(|value| str::from_utf8(value.as_bytes()));
    let values: Vec<&str> = values
        .collect::<Result<_, _>>()
        .map_err(|_| s3_error!(InvalidArgument, "The header {name} is not UTF-8."))?;
    let value = values.join(",");
    if name != "content-encoding" {
        return Ok(value);
    }
    // That framing is of the request, not of the object.
    let encodings: Vec<&str> = value
        .split(',')
        .filter(|name| name.trim() != "aws-chunked")
        .collect();
    Ok(encodings.join(",").trim().to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stored_form_stays_what_it_is() {
        let stored: Attributes = [
            ("checksum", "CRC32:AAAAAA==-2"),
            ("checksum-plan", "CRC32:COMPOSITE"),
            ("content-encoding", "gzip"),
            ("tag:colour", "red"),
            ("upload", "7"),
            ("x-amz-meta-mtime", "1.5"),
        ]
        .map(|(name, value)| (name.into(), value.into()))
        .into();

        let mut headers = HeaderMap::new();
        stored.add_headers_to(&mut headers);
        assert_eq!(headers.len(), 2);
        let mut written = Attributes::new();
        written.set_headers(&headers).unwrap();
        written.set_tags(stored.tags());
        written.set_checksum(&stored.checksum().unwrap());
        written.complete_upload(stored.upload_id().unwrap());
        written.set_checksum_plan(stored.checksum_plan().unwrap());
        assert_eq!(written, stored);
    }
}
