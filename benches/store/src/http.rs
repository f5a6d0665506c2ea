//! Just enough HTTP/1.1. Client and server share the cores, so the client must cost little.

use std::io::{BufRead, BufReader, IoSlice, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use crate::{Result, signature};

const PIECE_BYTES: usize = 256 << 10;

pub struct Client {
    stream: BufReader<TcpStream>,
    address: SocketAddr,
    piece: Vec<u8>,
    signs: bool,
}

impl Client {
    pub fn connect(address: SocketAddr) -> Result<Self> {
        let stream = TcpStream::connect(address)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(Duration::from_secs(120)))?;
        Ok(Self {
            stream: BufReader::new(stream),
            address,
            piece: vec![0; PIECE_BYTES],
            signs: false,
        })
    }

    pub fn signing(self) -> Self {
        Self {
            signs: true,
            ..self
        }
    }

    /// The body is `pieces`, one after another.
    pub fn put(&mut self, path: &str, home: Option<&str>, pieces: &[&[u8]]) -> Result {
        self.send("PUT", path, home, pieces)?;
        self.receive(path, |_| {})
    }

    pub fn delete(&mut self, path: &str) -> Result {
        self.send("DELETE", path, None, &[])?;
        self.receive(path, |_| {})
    }

    /// Fails unless the body is exactly `pieces`, one after another.
    pub fn get(&mut self, path: &str, pieces: &[&[u8]]) -> Result {
        self.send("GET", path, None, &[])?;
        let (mut pieces, mut expected, mut is_right) = (pieces.iter(), &[][..], true);
        self.receive(path, |mut got| {
            while is_right && !got.is_empty() {
                if expected.is_empty() {
                    expected = pieces.next().copied().unwrap_or_default();
                }
                let count = got.len().min(expected.len());
                is_right = count > 0 && got[..count] == expected[..count];
                (got, expected) = (&got[count..], &expected[count..]);
            }
        })?;
        if is_right && expected.is_empty() && pieces.next().is_none() {
            Ok(())
        } else {
            Err(format!("{path} has wrong bytes").into())
        }
    }

    pub fn get_text(&mut self, path: &str) -> Result<String> {
        self.send("GET", path, None, &[])?;
        let mut body = Vec::new();
        self.receive(path, |piece| body.extend(piece))?;
        Ok(String::from_utf8(body)?)
    }

    fn send(&mut self, method: &str, path: &str, home: Option<&str>, pieces: &[&[u8]]) -> Result {
        let mut headers = home
            .map(|home| format!("x-hiercode-home: {home}\r\n"))
            .unwrap_or_default();
        if self.signs {
            headers += &signature::headers(method, path, self.address, home)?;
        }
        let length: usize = pieces.iter().map(|piece| piece.len()).sum();
        let head = format!(
            "{method} {path} HTTP/1.1\r\nhost: {}\r\ncontent-length: {length}\r\n{headers}\r\n",
            self.address
        );
        let mut all: Vec<_> = [head.as_bytes()]
            .iter()
            .chain(pieces)
            .map(|piece| IoSlice::new(piece))
            .collect();
        let mut rest = all.as_mut_slice();
        while !rest.is_empty() {
            let written = self.stream.get_mut().write_vectored(rest)?;
            IoSlice::advance_slices(&mut rest, written);
        }
        Ok(())
    }

    fn receive(&mut self, path: &str, mut take: impl FnMut(&[u8])) -> Result {
        let mut lines = (&mut self.stream).lines();
        let status = lines.next().ok_or("the server hung up")??;
        let mut remaining = 0;
        for line in lines {
            match line?.split_once(": ") {
                Some((name, value)) if name.eq_ignore_ascii_case("content-length") => {
                    remaining = value.parse()?
                }
                Some((name, _)) if name.eq_ignore_ascii_case("transfer-encoding") => {
                    return Err(format!("{path}: a chunked answer").into());
                }
                Some(_) => {}
                None => break,
            }
        }
        while remaining > 0 {
            let count = self
                .stream
                .read(&mut self.piece[..PIECE_BYTES.min(remaining)])?;
            if count == 0 {
                return Err(format!("{path} was cut short").into());
            }
            take(&self.piece[..count]);
            remaining -= count;
        }
        if status.starts_with("HTTP/1.1 2") {
            Ok(())
        } else {
            Err(format!("{path}: {status}").into())
        }
    }
}
