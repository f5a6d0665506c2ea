//! Signature Version 4, for servers that listen beyond loopback.

use std::net::SocketAddr;
use std::time::SystemTime;

use hmac::{Hmac, Mac};
use sha2::{Digest, Sha256};

use crate::Result;

/// In the form that Garage demands. Only servers in the benchmark's own namespaces know them.
pub const ACCESS_KEY: &str = "GK000000000000000000000001";
pub const SECRET_KEY: &str = "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef";
pub const REGION: &str = "us-east-1";

/// The header lines that sign a request. A query in `target` must be sorted and have every `=`.
pub fn headers(
    method: &str,
    target: &str,
    address: SocketAddr,
    home: Option<&str>,
) -> Result<String> {
    #[expect(clippy::disallowed_methods, reason = "servers compare it with theirs")]
    let now = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
    let now = now.replace(['-', ':'], "");
    let payload = "UNSIGNED-PAYLOAD";
    let mut names = "host;x-amz-content-sha256;x-amz-date".to_owned();
    let mut lines = format!("host:{address}\nx-amz-content-sha256:{payload}\nx-amz-date:{now}\n");
    if let Some(home) = home {
        names += ";x-hiercode-home";
        lines += &format!("x-hiercode-home:{home}\n");
    }
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let canonical = [method, path, query, &lines, &names, payload].join("\n");
    let scope = format!("{}/{REGION}/s3/aws4_request", &now[..8]);
    let text = format!(
        "AWS4-HMAC-SHA256\n{now}\n{scope}\n{:x}",
        Sha256::digest(canonical)
    );
    let mut key = format!("AWS4{SECRET_KEY}").into_bytes();
    for step in scope.split('/').chain([text.as_str()]) {
        let mac = Hmac::<Sha256>::new_from_slice(&key)?.chain_update(step);
        key = mac.finalize().into_bytes().to_vec();
    }
    let signature: String = key.iter().map(|byte| format!("{byte:02x}")).collect();
    Ok(format!(
        "x-amz-content-sha256: {payload}\r\nx-amz-date: {now}\r\n\
         authorization: AWS4-HMAC-SHA256 Credential={ACCESS_KEY}/{scope}, \
         SignedHeaders={names}, Signature={signature}\r\n"
    ))
}
