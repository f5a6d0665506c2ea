//! Removes `aws-chunked` framing.
//!
//! ```text
//! SIZE[;chunk-signature=HEX] CRLF DATA CRLF    any number of times
//! 0[;chunk-signature=HEX] CRLF
//! NAME:VALUE CRLF                              any number of times
//! CRLF
//! ```
//!
//! A chunk's data is passed on before its signature is checked, because some SDKs send
//! a whole object as one chunk.

use std::mem;

use bytes::{Buf, Bytes};
use s3s::{S3Error, S3Result, s3_error};

use crate::signing::SignatureChain;

/// The most that a size line, or all the trailers together, may take.
const MAX_TEXT_BYTES: usize = 4096;
const TRAILER_SIGNATURE: &str = "x-amz-trailer-signature";

/// Names in lower case, and their values.
pub type Trailers = Vec<(String, String)>;

pub struct Decoder {
    input: Bytes,
    state: State,
    /// The line, or the trailers, so far.
    text: Vec<u8>,
    chunk_signature: String,
    chain: Option<SignatureChain>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Size,
    Data { left_bytes: u64 },
    DataEnd,
    Trailers,
}

impl Decoder {
    /// Signatures are checked if there is a `chain`, and ignored otherwise.
    pub fn new(chain: Option<SignatureChain>) -> Self {
        Self {
            input: Bytes::new(),
            state: State::Size,
            text: Vec::new(),
            chunk_signature: String::new(),
            chain,
        }
    }

    /// Takes more input, once [`Decoder::next`] has returned `None`.
    pub fn feed(&mut self, input: Bytes) {
        debug_assert!(self.input.is_empty());
        self.input = input;
    }

    pub fn next(&mut self) -> S3Result<Option<Bytes>> {
        while !self.input.is_empty() {
            match self.state {
                State::Data { left_bytes } => return Ok(Some(self.take_data(left_bytes))),
                State::Trailers => self.take_text(self.input.len())?,
                State::Size => {
                    if let Some(line) = self.take_line()? {
                        self.start_chunk(&line)?;
                    }
                }
                State::DataEnd => match self.take_line()?.as_deref() {
                    Some("") => self.end_chunk(State::Size)?,
                    Some(_) => return Err(malformed("a chunk is longer than its size")),
                    None => {}
                },
            }
        }
        Ok(None)
    }

    /// Checks that the body has ended as it should.
    pub fn finish(self) -> S3Result<Trailers> {
        if self.state != State::Trailers {
            return Err(malformed("the last chunk is missing"));
        }
        let (signatures, trailers): (Trailers, Trailers) = parse_trailers(&self.text)?
            .into_iter()
            .partition(|(name, _)| name == TRAILER_SIGNATURE);
        if let Some(mut chain) = self.chain
            && !trailers.is_empty()
        {
            let line = |(name, value): &(String, String)| format!("{name}:{value}\n");
            let lines: String = trailers.iter().map(line).collect();
            let signature = signatures.first().map_or("", |(_, value)| value);
            if !chain.accepts_trailers(&lines, signature) {
                return Err(s3_error!(
                    SignatureDoesNotMatch,
                    "The trailer's signature is wrong."
                ));
            }
        }
        Ok(trailers)
    }

    fn take_data(&mut self, left_bytes: u64) -> Bytes {
        let length = left_bytes.min(self.input.len() as u64);
        let data = self.input.split_to(length as usize);
        if let Some(chain) = &mut self.chain {
            chain.update(&data);
        }
        self.state = match left_bytes - length {
            0 => State::DataEnd,
            left_bytes => State::Data { left_bytes },
        };
        data
    }

    fn take_text(&mut self, length: usize) -> S3Result<()> {
        if self.text.len() + length > MAX_TEXT_BYTES {
            return Err(malformed("a line is too long"));
        }
        self.text.extend_from_slice(&self.input[..length]);
        self.input.advance(length);
        Ok(())
    }

    /// Returns a line without its end, once it is whole.
    fn take_line(&mut self) -> S3Result<Option<String>> {
        let Some(end) = self.input.iter().position(|&byte| byte == b'\n') else {
            return self.take_text(self.input.len()).map(|()| None);
        };
        self.take_text(end + 1)?;
        let line = mem::take(&mut self.text);
        match line.strip_suffix(b"\r\n") {
            Some(line) => Ok(Some(String::from_utf8_lossy(line).into_owned())),
            None => Err(malformed("a line does not end in CRLF")),
        }
    }

    fn start_chunk(&mut self, line: &str) -> S3Result<()> {
        let (size, signature) = line.split_once(";chunk-signature=").unwrap_or((line, ""));
        signature.clone_into(&mut self.chunk_signature);
        match u64::from_str_radix(size, 16) {
            Ok(0) => self.end_chunk(State::Trailers)?,
            Ok(left_bytes) => self.state = State::Data { left_bytes },
            Err(_) => return Err(malformed("a chunk does not start with its size")),
        }
        Ok(())
    }

    fn end_chunk(&mut self, next: State) -> S3Result<()> {
        if let Some(chain) = &mut self.chain
            && !chain.accepts_chunk(&self.chunk_signature)
        {
            return Err(s3_error!(
                SignatureDoesNotMatch,
                "A chunk's signature is wrong."
            ));
        }
        self.state = next;
        Ok(())
    }
}

/// SDKs differ in their line ends and blank lines here, so any are accepted.
fn parse_trailers(text: &[u8]) -> S3Result<Trailers> {
    let text = String::from_utf8_lossy(text);
    let lines = text.lines().filter(|line| !line.trim().is_empty());
    lines
        .map(|line| match line.split_once(':') {
            Some((name, value)) => Ok((name.to_ascii_lowercase(), value.trim().to_owned())),
            None => Err(malformed("something follows the last chunk")),
        })
        .collect()
}

fn malformed(problem: &str) -> S3Error {
    s3_error!(
        IncompleteBody,
        "The aws-chunked body is malformed: {problem}."
    )
}

#[cfg(test)]
mod tests {
    use s3s::S3ErrorCode;

    use super::*;
    use crate::signing::Signer;

    fn decode(
        body: &[u8],
        piece_bytes: usize,
        chain: Option<SignatureChain>,
    ) -> S3Result<(Vec<u8>, Trailers)> {
        let mut decoder = Decoder::new(chain);
        let mut data = Vec::new();
        for piece in body.chunks(piece_bytes) {
            decoder.feed(Bytes::copy_from_slice(piece));
            while let Some(piece) = decoder.next()? {
                data.extend(piece);
            }
        }
        Ok((data, decoder.finish()?))
    }

    #[test]
    fn the_result_does_not_depend_on_how_the_body_is_cut() {
        let body = b"3\r\na\r\n\r\nA\r\n0123456789\r\n0\r\nX-Amz-Checksum-Crc32: abc\n\r\n\r\n";
        for piece_bytes in 1..=body.len() {
            let (data, trailers) = decode(body, piece_bytes, None).unwrap();
            assert_eq!(data, b"a\r\n0123456789");
            assert_eq!(trailers, [("x-amz-checksum-crc32".into(), "abc".into())]);
        }
    }

    #[test]
    fn broken_framing_is_refused() {
        let endless_line = "1".repeat(MAX_TEXT_BYTES + 1);
        let endless_trailers = format!("0\r\n{}", "a:b\r\n".repeat(MAX_TEXT_BYTES));
        for body in [
            "",
            "3\r\nabc\r\n",
            "3\r\nab",
            "2\r\nabc\r\n0\r\n\r\n",
            "x\r\n",
            "-1\r\n",
            "3\nabc\n0\n\n",
            "10000000000000000\r\n",
            "0\r\n\r\nmore",
            &endless_line,
            &endless_trailers,
        ] {
            let error = decode(body.as_bytes(), 7, None).unwrap_err();
            assert_eq!(*error.code(), S3ErrorCode::IncompleteBody, "{body:?}");
        }
    }

    /// The worked example of a signed upload with a trailer in Amazon's S3 API reference.
    #[test]
    fn signatures_cover_every_chunk_and_the_trailer() {
        let chain = || {
            let secret = "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY".into();
            let scope = "20130524/us-east-1/s3/aws4_request";
            let seed = "106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e";
            Some(SignatureChain::new(
                Signer::new(&secret, "20130524T000000Z", scope),
                seed,
            ))
        };
        let body = format!(
            "10000;chunk-signature=b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2\r\n{}\r\n\
             400;chunk-signature=1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7\r\n{}\r\n\
             0;chunk-signature=2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992\r\n\
             x-amz-checksum-crc32c:sOO8/Q==\r\n\
             x-amz-trailer-signature:d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435\r\n\r\n",
            "a".repeat(65536),
            "a".repeat(1024),
        );
        let (data, _) = decode(body.as_bytes(), 1000, chain()).unwrap();
        assert_eq!(data.len(), 66560);

        for (good, bad) in [("aaaa", "aaab"), ("=2ca2", "=3ca2"), ("sOO8", "tOO8")] {
            let altered = body.replacen(good, bad, 1);
            let error = decode(altered.as_bytes(), 1000, chain()).unwrap_err();
            assert_eq!(*error.code(), S3ErrorCode::SignatureDoesNotMatch);
        }
    }
}
