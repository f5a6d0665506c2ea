//! Values in the shapes that the XML types of s3s want.

use s3s::dto::{self, ETag, Initiator, Owner};

use crate::checksum::{Algorithm, Checksum};

pub const STORAGE_CLASS: &str = "STANDARD";
/// All buckets and objects have this one owner.
pub const OWNER: &str = "hiercode";

pub fn etag(value: impl Into<String>) -> Option<ETag> {
    Some(ETag::Strong(value.into()))
}

pub fn text<T: From<String>>(value: &str) -> Option<T> {
    Some(value.to_owned().into())
}

pub fn owner() -> Option<Owner> {
    Some(Owner {
        display_name: text(OWNER),
        id: text(OWNER),
    })
}

pub fn initiator() -> Option<Initiator> {
    owner().map(|Owner { display_name, id }| Initiator { display_name, id })
}

/// A type with a field for each of the algorithms that s3s knows.
pub trait ChecksumFields: Sized {
    fn field(&mut self, algorithm: Algorithm) -> Option<&mut Option<String>>;

    fn with_checksum(mut self, checksum: Option<Checksum>) -> Self {
        if let Some(checksum) = checksum
            && let Some(field) = self.field(checksum.algorithm)
        {
            *field = Some(checksum.value);
        }
        self
    }

    fn take_checksums(&mut self) -> Vec<Checksum> {
        let take = |algorithm| {
            let value = self.field(algorithm)?.take()?;
            Some(Checksum { algorithm, value })
        };
        Algorithm::all().filter_map(take).collect()
    }
}

/// Whether checksums of this algorithm can stand in XML, as those of parts must.
pub fn has_field(algorithm: Algorithm) -> bool {
    dto::Checksum::default().field(algorithm).is_some()
}

macro_rules! checksum_fields {
    ($($type:ident),*) => {$(
        impl ChecksumFields for dto::$type {
            fn field(&mut self, algorithm: Algorithm) -> Option<&mut Option<String>> {
                match algorithm {
                    Algorithm::Crc32 => Some(&mut self.checksum_crc32),
                    Algorithm::Crc32c => Some(&mut self.checksum_crc32c),
                    Algorithm::Crc64Nvme => Some(&mut self.checksum_crc64nvme),
                    Algorithm::Sha1 => Some(&mut self.checksum_sha1),
                    Algorithm::Sha256 => Some(&mut self.checksum_sha256),
                    _ => None,
                }
            }
        }
    )*};
}

checksum_fields!(
    Checksum,
    CompleteMultipartUploadOutput,
    CompletedPart,
    CopyObjectResult,
    CopyPartResult,
    ObjectPart,
    Part
);
