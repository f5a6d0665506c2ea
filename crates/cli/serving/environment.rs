//! Secrets come from the environment, because other users can read a process's arguments.

use std::env::{self, VarError};

use hiercode_server::Credentials;

use crate::failure::{Failure, Outcome};

pub const ACCESS_KEY: &str = "HIERCODE_ACCESS_KEY";
pub const SECRET_KEY: &str = "HIERCODE_SECRET_KEY";
pub const METRICS_TOKEN: &str = "HIERCODE_METRICS_TOKEN";

pub fn admin_key() -> Outcome<Option<Credentials>> {
    match (secret(ACCESS_KEY)?, secret(SECRET_KEY)?) {
        (None, None) => Ok(None),
        (Some(access_key), Some(secret_key)) => Credentials::new(&access_key, &secret_key)
            .map(Some)
            .map_err(|error| Failure::input(format!("cannot use {ACCESS_KEY}: {error}"))),
        _ => Err(Failure::input(format!(
            "only one of {ACCESS_KEY} and {SECRET_KEY} is set; set both or neither"
        ))),
    }
}

/// An empty variable is most likely a script's mistake, which must not leave a server open.
pub fn secret(name: &str) -> Outcome<Option<String>> {
    match env::var(name) {
        Ok(value) if value.trim().is_empty() => Err(Failure::input(format!(
            "{name} is empty; give it a value or unset it"
        ))),
        Ok(value) => Ok(Some(value.trim().to_owned())),
        Err(VarError::NotPresent) => Ok(None),
        Err(VarError::NotUnicode(_)) => Err(Failure::input(format!("{name} is not UTF-8"))),
    }
}
