//! The hashes that S3 clients may ask for.

use std::str::FromStr;

use crc_fast::CrcAlgorithm;
use http::{HeaderMap, HeaderName};
use s3s::{S3Error, S3Result, s3_error};
use sha2::Digest;
use xxhash_rust::xxh3::Xxh3Default;
use xxhash_rust::xxh64::Xxh64;

use crate::headers::Headers;

const HEADER_PREFIX: &str = "x-amz-checksum-";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Algorithm {
    Crc32,
    Crc32c,
    Crc64Nvme,
    Md5,
    Sha1,
    Sha256,
    Sha512,
    XxHash64,
    XxHash3,
    XxHash128,
}

impl Algorithm {
    /// What an object gets when its writer names no algorithm, as on AWS.
    pub const DEFAULT: Self = Self::Crc64Nvme;

    /// Each algorithm's name, header and digest length in bytes.
    const TABLE: [(Self, &str, &str, usize); 10] = [
        (Self::Crc32, "CRC32", "x-amz-checksum-crc32", 4),
        (Self::Crc32c, "CRC32C", "x-amz-checksum-crc32c", 4),
        (Self::Crc64Nvme, "CRC64NVME", "x-amz-checksum-crc64nvme", 8),
        (Self::Md5, "MD5", "x-amz-checksum-md5", 16),
        (Self::Sha1, "SHA1", "x-amz-checksum-sha1", 20),
        (Self::Sha256, "SHA256", "x-amz-checksum-sha256", 32),
        (Self::Sha512, "SHA512", "x-amz-checksum-sha512", 64),
        (Self::XxHash64, "XXHASH64", "x-amz-checksum-xxhash64", 8),
        (Self::XxHash3, "XXHASH3", "x-amz-checksum-xxhash3", 8),
        (Self::XxHash128, "XXHASH128", "x-amz-checksum-xxhash128", 16),
    ];

    pub fn all() -> impl Iterator<Item = Self> {
        Self::TABLE.iter().map(|row| row.0)
    }

    pub fn name(self) -> &'static str {
        Self::TABLE[self as usize].1
    }

    pub fn header(self) -> HeaderName {
        HeaderName::from_static(Self::TABLE[self as usize].2)
    }

    pub fn digest_bytes(self) -> usize {
        Self::TABLE[self as usize].3
    }

    /// The algorithm whose checksum a header of this name carries.
    pub fn of_header(name: &str) -> S3Result<Option<Self>> {
        match name.strip_prefix(HEADER_PREFIX) {
            None | Some("algorithm" | "mode" | "type") => Ok(None),
            Some(algorithm) => algorithm.parse().map(Some),
        }
    }

    /// The algorithm that a header's value names.
    pub fn named_by(headers: &HeaderMap, name: HeaderName) -> S3Result<Option<Self>> {
        headers.text(name).map(str::parse).transpose()
    }

    /// CRCs are the only checksums that can be joined without reading the bytes again.
    pub fn crc(self) -> Option<CrcAlgorithm> {
        match self {
            Self::Crc32 => Some(CrcAlgorithm::Crc32IsoHdlc),
            Self::Crc32c => Some(CrcAlgorithm::Crc32Iscsi),
            Self::Crc64Nvme => Some(CrcAlgorithm::Crc64Nvme),
            _ => None,
        }
    }

    /// Whether it is slow enough to be worth a thread.
    pub fn is_slow(self) -> bool {
        matches!(self, Self::Md5 | Self::Sha1 | Self::Sha256 | Self::Sha512)
    }

    pub fn hasher(self) -> Box<dyn Hasher> {
        match self {
            Self::Md5 => Box::new(Cryptographic(md5::Md5::new())),
            Self::Sha1 => Box::new(Cryptographic(sha1::Sha1::new())),
            Self::Sha256 => Box::new(Cryptographic(sha2::Sha256::new())),
            Self::Sha512 => Box::new(Cryptographic(sha2::Sha512::new())),
            Self::XxHash64 => Box::new(Xxh64::new(0)),
            Self::XxHash3 | Self::XxHash128 => Box::new((self, Xxh3Default::new())),
            Self::Crc32 | Self::Crc32c | Self::Crc64Nvme => {
                let crc = self.crc().expect("these are the CRCs");
                Box::new((self, crc_fast::Digest::new(crc)))
            }
        }
    }

    pub fn digest(self, data: &[u8]) -> Vec<u8> {
        let mut hasher = self.hasher();
        hasher.update(data);
        hasher.finish()
    }

    /// The digest that a CRC's value stands for.
    pub fn crc_digest(self, value: u64) -> Vec<u8> {
        value.to_be_bytes()[8 - self.digest_bytes()..].to_vec()
    }

    /// Decodes a digest from base64, if it has the right length.
    pub fn decode(self, text: &str) -> Option<Vec<u8>> {
        let digest = base64_simd::STANDARD.decode_to_vec(text).ok()?;
        (digest.len() == self.digest_bytes()).then_some(digest)
    }
}

impl FromStr for Algorithm {
    type Err = S3Error;

    fn from_str(name: &str) -> S3Result<Self> {
        Self::all()
            .find(|algorithm| algorithm.name().eq_ignore_ascii_case(name))
            .ok_or_else(|| s3_error!(InvalidRequest, "Unknown checksum algorithm {name:?}."))
    }
}

pub trait Hasher: Send {
    fn update(&mut self, data: &[u8]);
    fn finish(self: Box<Self>) -> Vec<u8>;
}

struct Cryptographic<D>(D);

impl<D: Digest + Send> Hasher for Cryptographic<D> {
    fn update(&mut self, data: &[u8]) {
        self.0.update(data);
    }

    fn finish(self: Box<Self>) -> Vec<u8> {
        self.0.finalize().to_vec()
    }
}

impl Hasher for (Algorithm, crc_fast::Digest) {
    fn update(&mut self, data: &[u8]) {
        self.1.update(data);
    }

    fn finish(self: Box<Self>) -> Vec<u8> {
        self.0.crc_digest(self.1.finalize())
    }
}

impl Hasher for Xxh64 {
    fn update(&mut self, data: &[u8]) {
        Xxh64::update(self, data);
    }

    fn finish(self: Box<Self>) -> Vec<u8> {
        Xxh64::digest(&self).to_be_bytes().to_vec()
    }
}

impl Hasher for (Algorithm, Xxh3Default) {
    fn update(&mut self, data: &[u8]) {
        self.1.update(data);
    }

    fn finish(self: Box<Self>) -> Vec<u8> {
        match self.0 {
            Algorithm::XxHash128 => self.1.digest128().to_be_bytes().to_vec(),
            _ => self.1.digest().to_be_bytes().to_vec(),
        }
    }
}

/// A checksum as clients see it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Checksum {
    pub algorithm: Algorithm,
    /// Base64, followed by `-N` if it is the checksum of N parts' checksums.
    pub value: String,
}

impl Checksum {
    pub fn new(algorithm: Algorithm, digest: &[u8]) -> Self {
        let value = base64_simd::STANDARD.encode_to_string(digest);
        Self { algorithm, value }
    }

    /// The one checksum that a request's headers carry, if any.
    pub fn in_headers(headers: &HeaderMap) -> S3Result<Option<Self>> {
        let mut found = None;
        for (name, value) in headers {
            let Some(algorithm) = Algorithm::of_header(name.as_str())? else {
                continue;
            };
            let value = String::from_utf8_lossy(value.as_bytes()).into_owned();
            if found.replace(Self { algorithm, value }).is_some() {
                return Err(more_than_one());
            }
        }
        Ok(found)
    }

    pub fn kind(&self) -> &'static str {
        kind_name(self.value.contains('-'))
    }

    pub fn add_to(&self, headers: &mut HeaderMap) {
        headers.set(self.algorithm.header(), &self.value);
        headers.set(s3s::header::X_AMZ_CHECKSUM_TYPE, self.kind());
    }
}

pub fn kind_name(composite: bool) -> &'static str {
    if composite {
        "COMPOSITE"
    } else {
        "FULL_OBJECT"
    }
}

pub fn more_than_one() -> S3Error {
    s3_error!(InvalidRequest, "Send only one x-amz-checksum- value.")
}

pub fn hex(bytes: &[u8]) -> String {
    hex_simd::encode_to_string(bytes, hex_simd::AsciiCase::Lower)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_is_in_the_order_of_the_enum() {
        for (index, algorithm) in Algorithm::all().enumerate() {
            assert_eq!(algorithm as usize, index);
            assert_eq!(algorithm.digest(b"x").len(), algorithm.digest_bytes());
            let header = algorithm.header();
            assert_eq!(
                Algorithm::of_header(header.as_str()).unwrap(),
                Some(algorithm)
            );
        }
    }

    #[test]
    fn crcs_give_their_published_check_values() {
        let check = |algorithm: Algorithm| hex(&algorithm.digest(b"123456789"));
        assert_eq!(check(Algorithm::Crc32), "cbf43926");
        assert_eq!(check(Algorithm::Crc32c), "e3069283");
        assert_eq!(check(Algorithm::Crc64Nvme), "ae8b14860a799888");
    }
}
