//! Calls the routes under `/_hiercode/` of a running server, signed with the admin key.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::Duration;
use std::{iter, thread};

use hiercode_server::{Credentials, Problem};
use http::{Method, Request, Response, StatusCode, Uri};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use serde::de::DeserializeOwned;
use ureq::tls::{PemItem, RootCerts, TlsConfig};
use ureq::{Agent, Body};

use super::environment::{self, ACCESS_KEY, SECRET_KEY};
use crate::failure::{Failure, Outcome};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_ANSWER_BYTES: u64 = 256 << 20;

/// The flags of every command that talks to a server.
#[derive(clap::Args)]
pub struct Endpoint {
    /// The server; requests are signed with HIERCODE_ACCESS_KEY and HIERCODE_SECRET_KEY, if set
    #[arg(
        long,
        value_name = "URL",
        env = "HIERCODE_ENDPOINT",
        default_value = "http://127.0.0.1:9000",
        value_parser = origin
    )]
    endpoint: String,
    /// Trust only the PEM certificates in this file, for a server with a private CA
    #[arg(long, value_name = "FILE", env = "HIERCODE_CA_CERT")]
    #[arg(value_parser = crate::files::openable())]
    ca_cert: Option<PathBuf>,
}

impl Endpoint {
    pub fn client(&self) -> Outcome<Client> {
        let roots = self
            .ca_cert
            .as_deref()
            .map_or(Ok(RootCerts::WebPki), read_roots)?;
        #[allow(deprecated, reason = "the other provider is a large C library")]
        let provider = rustls::crypto::ring::default_provider();
        let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(provider.into());
        let config = Agent::config_builder()
            .tls_config(tls.root_certs(roots).build())
            .http_status_as_error(false)
            .max_redirects(0)
            .proxy(None)
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_global(Some(ANSWER_TIMEOUT))
            .build();
        Ok(Client {
            agent: config.into(),
            origin: self.endpoint.clone(),
            credentials: environment::admin_key()?,
        })
    }
}

/// A `route` is what follows `/_hiercode/`. Pass users' text in it through [`escape`].
#[derive(Clone)]
pub struct Client {
    agent: Agent,
    origin: String,
    credentials: Option<Credentials>,
}

impl Client {
    pub fn get<T: DeserializeOwned>(&self, route: &str) -> Outcome<T> {
        self.call(Method::GET, route, Vec::new())
    }

    pub fn post<T: DeserializeOwned>(&self, route: &str, body: &impl Serialize) -> Outcome<T> {
        let json = serde_json::to_vec(body).map_err(Failure::job)?;
        self.call(Method::POST, route, json)
    }

    pub fn delete<T: DeserializeOwned>(&self, route: &str) -> Outcome<T> {
        self.call(Method::DELETE, route, Vec::new())
    }

    /// The lines of JSON that a long job sends. They end early if the server stops or falls silent.
    pub fn post_for_lines<T: DeserializeOwned>(
        &self,
        route: &str,
        json: Vec<u8>,
    ) -> Outcome<impl Iterator<Item = Outcome<T>>> {
        let request = self
            .agent
            .configure_request(self.request(Method::POST, route, json)?);
        let request = request.timeout_global(None).build();
        // ureq can limit the whole time but not the silences, so a thread does the reading.
        let (client, (sender, lines)) = (self.clone(), mpsc::sync_channel(1));
        thread::spawn(move || match client.send(request) {
            Ok(response) => BufReader::new(response.into_body().into_reader())
                .lines()
                .map_while(Result::ok)
                .try_for_each(|line| sender.send(Ok(line))),
            Err(failure) => sender.send(Err(failure)),
        });
        let lines = iter::from_fn(move || lines.recv_timeout(ANSWER_TIMEOUT).ok());
        Ok(
            lines
                .map(|line| serde_json::from_str(&line?).map_err(|_| self.foreign(StatusCode::OK))),
        )
    }

    fn call<T: DeserializeOwned>(&self, method: Method, route: &str, json: Vec<u8>) -> Outcome<T> {
        let mut response = self.send(self.request(method, route, json)?)?;
        serde_json::from_slice(&self.read(&mut response)?)
            .map_err(|_| self.foreign(response.status()))
    }

    fn request(&self, method: Method, route: &str, json: Vec<u8>) -> Outcome<Request<Vec<u8>>> {
        let mut request = Request::builder()
            .method(method)
            .uri(format!("{}/_hiercode/{route}", self.origin))
            .header("content-type", "application/json")
            .body(json)
            .map_err(Failure::input)?;
        if let Some(credentials) = &self.credentials {
            credentials.sign(&mut request).map_err(Failure::input)?;
        }
        Ok(request)
    }

    fn send(&self, request: Request<Vec<u8>>) -> Outcome<Response<Body>> {
        let mut response = self
            .agent
            .run(request)
            .map_err(|error| self.unreachable(error))?;
        match response.status() {
            status if status.is_success() => Ok(response),
            status => Err(self.refusal(status, &self.read(&mut response)?)),
        }
    }

    fn read(&self, response: &mut Response<Body>) -> Outcome<Vec<u8>> {
        let body = response.body_mut().with_config().limit(MAX_ANSWER_BYTES);
        body.read_to_vec().map_err(|error| self.unreachable(error))
    }

    fn unreachable(&self, error: ureq::Error) -> Failure {
        let advice = if error.to_string().contains("certificate") {
            "If its certificate comes from a private CA, name that with --ca-cert."
        } else {
            "Start it with `hiercode serve`, or name another with --endpoint."
        };
        Failure::job(format!(
            "cannot reach the server at {}: {error}\n{advice}",
            self.origin
        ))
    }

    fn refusal(&self, status: StatusCode, body: &[u8]) -> Failure {
        let Ok(Problem { message, .. }) = serde_json::from_slice(body) else {
            return self.foreign(status);
        };
        match status {
            StatusCode::BAD_REQUEST | StatusCode::NOT_FOUND => Failure::input(message),
            StatusCode::FORBIDDEN => Failure::job(format!(
                "{message}\nSet {ACCESS_KEY} and {SECRET_KEY} to the server's admin key."
            )),
            _ => Failure::job(message),
        }
    }

    fn foreign(&self, status: StatusCode) -> Failure {
        Failure::job(format!(
            "{} answered {status}, but not as hiercode does\n\
             Check the port, and whether it is http or https.",
            self.origin
        ))
    }
}

/// Makes text safe as one segment of a path, or as a value in a query.
pub fn escape(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

fn origin(text: &str) -> Result<String, String> {
    let parse = || {
        let uri: Uri = text.parse().ok()?;
        let (scheme, host) = (uri.scheme_str().unwrap_or("http"), uri.authority()?);
        let is_bare = matches!(uri.path(), "" | "/") && uri.query().is_none();
        let is_plain = matches!(scheme, "http" | "https") && !host.as_str().contains('@');
        (is_bare && is_plain).then(|| format!("{scheme}://{host}"))
    };
    parse().ok_or_else(|| "expected a URL without a path, such as http://127.0.0.1:9000".into())
}

fn read_roots(path: &Path) -> Outcome<RootCerts> {
    let unusable = |reason: &dyn std::fmt::Display| {
        Failure::input(format!(
            "cannot use {} as --ca-cert: {reason}",
            path.display()
        ))
    };
    let pem = std::fs::read(path).map_err(|error| unusable(&error))?;
    let certificates: Vec<_> = ureq::tls::parse_pem(&pem)
        .map_while(Result::ok)
        .filter_map(|item| match item {
            PemItem::Certificate(certificate) => Some(certificate),
            _ => None,
        })
        .collect();
    if certificates.is_empty() {
        return Err(unusable(&"it holds no certificate in PEM format"));
    }
    Ok(certificates.into())
}
