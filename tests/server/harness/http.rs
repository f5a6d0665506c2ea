use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::Duration;

use super::Key;

#[derive(Clone)]
pub struct Request {
    address: String,
    pub method: String,
    /// The path and the query, already escaped.
    pub target: String,
    /// By name in lower case.
    pub headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
    key: Option<Key>,
    states_length: bool,
}

impl Request {
    pub fn new(address: &str, method: &str, target: &str) -> Self {
        Self {
            address: address.into(),
            method: method.into(),
            target: target.into(),
            headers: [("host".into(), address.into())].into(),
            body: Vec::new(),
            key: None,
            states_length: true,
        }
    }

    pub fn header(mut self, name: &str, value: impl ToString) -> Self {
        self.headers.insert(name.into(), value.to_string());
        self
    }

    pub fn body(mut self, body: impl AsRef<[u8]>) -> Self {
        self.body = body.as_ref().into();
        self
    }

    pub fn without_length(mut self) -> Self {
        self.states_length = false;
        self
    }

    /// The key to sign with when the request is sent.
    pub fn key(mut self, key: Option<&Key>) -> Self {
        self.key = key.cloned();
        self
    }

    /// Signs now, so that later changes are not covered.
    pub fn signed(mut self) -> Self {
        match self.key.take() {
            Some(key) => key.sign(self),
            None => self,
        }
    }

    /// The request as it goes over the wire. It states its body's length unless told otherwise.
    pub fn bytes(self) -> Vec<u8> {
        let mut request = self.signed();
        if request.states_length && !request.headers.contains_key("transfer-encoding") {
            let length = request.body.len().to_string();
            request
                .headers
                .entry("content-length".into())
                .or_insert(length);
        }
        let mut head = format!("{} {} HTTP/1.1\r\n", request.method, request.target);
        for (name, value) in &request.headers {
            head += &format!("{name}: {value}\r\n");
        }
        [head.as_bytes(), b"\r\n", &request.body].concat()
    }

    pub fn send(self) -> Response {
        Connection::to(&self.address).send(self)
    }

    #[track_caller]
    pub fn status(self, status: u16) -> Response {
        self.send().expect(status)
    }

    #[track_caller]
    pub fn ok(self) -> Response {
        self.status(200)
    }

    #[track_caller]
    pub fn fails(self, status: u16, code: &str) -> Response {
        self.send().expect_error(status, code)
    }
}

pub struct Connection(BufReader<TcpStream>);

impl Connection {
    pub fn to(address: &str) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_nodelay(true).unwrap();
        stream
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        Self(BufReader::new(stream))
    }

    pub fn send(&mut self, request: Request) -> Response {
        let is_head = request.method == "HEAD";
        self.write(&request.bytes());
        if is_head {
            self.read_head()
        } else {
            self.read()
        }
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.0.get_mut().write_all(bytes).unwrap();
    }

    pub fn hang_up(&mut self) {
        self.0.get_ref().shutdown(Shutdown::Write).unwrap();
    }

    /// Reads until the server closes the connection.
    pub fn read_to_end(&mut self) -> Vec<u8> {
        let mut rest = Vec::new();
        self.0.read_to_end(&mut rest).unwrap();
        rest
    }

    /// Reads a response. If the connection breaks off, the body is short.
    pub fn read(&mut self) -> Response {
        let mut response = self.read_head();
        if response.header("transfer-encoding").is_some() {
            // Only an answer that is slow to come may have no length.
            assert_eq!(response.header("content-type"), Some("application/xml"));
            response.body = self.read_chunks();
        }
        let length = response
            .header("content-length")
            .filter(|_| response.status != 304);
        let length = length.map_or(0, |length| length.parse().unwrap());
        let _ = self.0.by_ref().take(length).read_to_end(&mut response.body);
        response
    }

    /// Reads one chunk of a body. The last is empty.
    pub fn read_chunk(&mut self) -> Vec<u8> {
        let mut size = String::new();
        self.0.read_line(&mut size).unwrap();
        let size = usize::from_str_radix(size.trim(), 16).unwrap();
        let mut chunk = vec![0; size + "\r\n".len()];
        self.0.read_exact(&mut chunk).unwrap();
        chunk.truncate(size);
        chunk
    }

    pub fn read_chunks(&mut self) -> Vec<u8> {
        let chunks = std::iter::repeat_with(|| self.read_chunk());
        chunks
            .take_while(|chunk| !chunk.is_empty())
            .flatten()
            .collect()
    }

    pub fn read_head(&mut self) -> Response {
        let mut lines = self.0.by_ref().lines().map(Result::unwrap);
        let status_line = lines.next().expect("the server closed the connection");
        let header = |line: String| {
            let (name, value) = line.split_once(':').unwrap();
            (name.to_ascii_lowercase(), value.trim().to_owned())
        };
        Response {
            status: status_line.split(' ').nth(1).unwrap().parse().unwrap(),
            headers: lines
                .take_while(|line| !line.is_empty())
                .map(header)
                .collect(),
            body: Vec::new(),
        }
    }
}

pub struct Response {
    pub status: u16,
    pub headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
}

impl Response {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(String::as_str)
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::from_slice(&self.body).unwrap()
    }

    /// The contents of every XML element of this name, still escaped.
    pub fn all(&self, element: &str) -> Vec<String> {
        let (text, end) = (self.text(), format!("</{element}>"));
        let starts = text
            .split(&format!("<{element}>"))
            .skip(1)
            .collect::<Vec<_>>();
        starts
            .iter()
            .map(|rest| rest.split_once(&end).unwrap().0.to_owned())
            .collect()
    }

    /// The contents of the first XML element of this name.
    #[track_caller]
    pub fn one(&self, element: &str) -> String {
        match self.all(element).into_iter().next() {
            Some(contents) => contents,
            None => panic!("no {element} in {}", self.text()),
        }
    }

    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{:.500}", self.text());
        self
    }

    #[track_caller]
    pub fn expect_error(self, status: u16, code: &str) -> Self {
        let response = self.expect(status);
        assert_eq!(response.one("Code"), code, "{}", response.text());
        response
    }
}
