//! Signature Version 4, written apart from the server's so that the two check each other.

use std::time::{Duration, SystemTime};

use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};

use super::{Request, escape};

const ALGORITHM: &str = "AWS4-HMAC-SHA256";

#[derive(Clone)]
pub struct Key {
    pub id: String,
    pub secret: String,
    /// How far the client's clock is behind.
    pub lag: Duration,
    pub region: &'static str,
}

impl Key {
    pub fn new(id: &str, secret: &str) -> Self {
        Self {
            id: id.into(),
            secret: secret.into(),
            lag: Duration::ZERO,
            region: "us-east-1",
        }
    }

    pub fn admin() -> Self {
        Self::new("admin", "the-secret/of+the=admin")
    }

    pub fn environment(&self) -> [(&str, &str); 2] {
        [
            ("HIERCODE_ACCESS_KEY", &self.id),
            ("HIERCODE_SECRET_KEY", &self.secret),
        ]
    }

    pub fn sign(&self, request: Request) -> Request {
        let time = self.time();
        self.sign_at(request.header("x-amz-date", &time), &time)
    }

    /// Signs a request that already has the header with its time.
    pub fn sign_at(&self, request: Request, time: &str) -> Request {
        let mut request = request.key(None);
        let hash = request.headers.entry("x-amz-content-sha256".into());
        let hash = hash.or_insert_with(|| sha256(&request.body)).clone();
        let authorization = format!(
            "{ALGORITHM} Credential={}/{}, SignedHeaders={}, Signature={}",
            self.id,
            self.scope(time),
            header_names(&request),
            self.signature(ALGORITHM, time, &sha256(canonical(&request, &hash))),
        );
        request.header("authorization", authorization)
    }

    /// Signs the query and the headers so far.
    pub fn presign(&self, request: Request, seconds: u32) -> Request {
        let (mut request, time) = (request.key(None), self.time());
        request.target += if request.target.contains('?') {
            "&"
        } else {
            "?"
        };
        request.target += &format!(
            "X-Amz-Algorithm={ALGORITHM}&X-Amz-Credential={}&X-Amz-Date={time}\
             &X-Amz-Expires={seconds}&X-Amz-SignedHeaders={}",
            escape(&format!("{}/{}", self.id, self.scope(&time))),
            escape(&header_names(&request)),
        );
        let hash = sha256(canonical(&request, "UNSIGNED-PAYLOAD"));
        request.target += &format!(
            "&X-Amz-Signature={}",
            self.signature(ALGORITHM, &time, &hash)
        );
        request
    }

    /// Signs the request, and gives it a body of signed chunks.
    pub fn sign_chunks(&self, request: Request, chunks: &[&str]) -> Request {
        let request = request
            .key(None)
            .header("x-amz-content-sha256", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD")
            .header("x-amz-decoded-content-length", chunks.concat().len());
        let request = self.sign(request);
        let time = &request.headers["x-amz-date"];
        let mut signature = request.headers["authorization"]
            .rsplit('=')
            .next()
            .unwrap()
            .to_owned();
        let mut body = String::new();
        for chunk in chunks.iter().chain(&[""]) {
            let subject = format!("{signature}\n{}\n{}", sha256(""), sha256(chunk));
            signature = self.signature("AWS4-HMAC-SHA256-PAYLOAD", time, &subject);
            body += &format!(
                "{:x};chunk-signature={signature}\r\n{chunk}\r\n",
                chunk.len()
            );
        }
        request.body(body)
    }

    #[expect(
        clippy::disallowed_methods,
        reason = "the server checks it against the real time"
    )]
    pub fn now(&self) -> SystemTime {
        SystemTime::now() - self.lag
    }

    pub fn basic_time(moment: SystemTime) -> String {
        let time = humantime::format_rfc3339_seconds(moment);
        time.to_string().replace(['-', ':'], "")
    }

    fn time(&self) -> String {
        Self::basic_time(self.now())
    }

    fn signature(&self, kind: &str, time: &str, subject: &str) -> String {
        let scope = self.scope(time);
        let text = format!("{kind}\n{time}\n{scope}\n{subject}");
        let mut key = format!("AWS4{}", self.secret).into_bytes();
        for message in scope.split('/').chain([text.as_str()]) {
            let mac = Hmac::<Sha256>::new_from_slice(&key)
                .unwrap()
                .chain_update(message);
            key = mac.finalize().into_bytes().to_vec();
        }
        hex(&key)
    }

    fn scope(&self, time: &str) -> String {
        format!("{}/{}/s3/aws4_request", &time[..8], self.region)
    }
}

fn header_names(request: &Request) -> String {
    request
        .headers
        .keys()
        .cloned()
        .collect::<Vec<_>>()
        .join(";")
}

fn canonical(request: &Request, payload_hash: &str) -> String {
    let (path, query) = request
        .target
        .split_once('?')
        .unwrap_or((&request.target, ""));
    let pairs = query
        .split_terminator('&')
        .map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    let mut pairs: Vec<_> = pairs.collect();
    pairs.sort_unstable();
    let pairs: Vec<_> = pairs
        .iter()
        .map(|(name, value)| format!("{name}={value}"))
        .collect();
    let headers = request
        .headers
        .iter()
        .map(|(name, value)| format!("{name}:{value}\n"));
    let (headers, names) = (headers.collect::<String>(), header_names(request));
    [
        &request.method,
        path,
        &pairs.join("&"),
        &headers,
        &names,
        payload_hash,
    ]
    .join("\n")
}

fn sha256(data: impl AsRef<[u8]>) -> String {
    hex(&Sha256::digest(data))
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
